# Sets TALLQP_EIGEN_DIR, the folder that holds Eigen/Core: the pinned package for a wheel, else
# the caller's choice, a copy in extern/eigen, or the system's.
if(SKBUILD)
  include("${CMAKE_CURRENT_LIST_DIR}/python_package.cmake")
  tallqp_locate_in_package(core cmeel-eigen "eigen3/Eigen/Core")
  cmake_path(GET core PARENT_PATH modules)
  cmake_path(GET modules PARENT_PATH TALLQP_EIGEN_DIR)
else()
  find_path(TALLQP_EIGEN_DIR Eigen/Core
    HINTS "${CMAKE_CURRENT_LIST_DIR}/eigen" PATH_SUFFIXES eigen3 REQUIRED)
  set(TALLQP_EIGEN_HINT "${TALLQP_EIGEN_DIR}")
endif()

function(tallqp_vendor_eigen)
  install(DIRECTORY "${TALLQP_EIGEN_DIR}/Eigen" DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
  install(FILES "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/eigen-notice.txt"
    DESTINATION "${SKBUILD_METADATA_DIR}/licenses/eigen" RENAME NOTICE.txt)
endfunction()
