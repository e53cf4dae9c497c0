# The wheel's private OpenBLAS. Its symbols carry a prefix, and it is never imported as a Python
# package, which would rebind SciPy's own BLAS.
include("${CMAKE_CURRENT_LIST_DIR}/python_package.cmake")
if(WIN32)
  set(linked "scipy_openblas.lib")
else()
  set(linked "libscipy_openblas${CMAKE_SHARED_LIBRARY_SUFFIX}")
endif()
tallqp_locate_in_package(openblas scipy-openblas32 "lib/${linked}")
tallqp_locate_in_package(openblas_licence scipy-openblas32 "LICENSE.txt")

add_library(tallqp_openblas INTERFACE)
target_link_libraries(tallqp_openblas INTERFACE "${openblas}")
target_compile_definitions(tallqp_openblas INTERFACE TALLQP_USE_BLAS TALLQP_OWN_BLAS TALLQP_BLAS_PREFIX=scipy_)

# On some platforms it brings run-time libraries of its own.
cmake_path(GET openblas PARENT_PATH openblas_dir)
file(GLOB openblas_files "${openblas_dir}/*${CMAKE_SHARED_LIBRARY_SUFFIX}*")
install(PROGRAMS ${openblas_files} DESTINATION .)
install(FILES "${openblas_licence}" DESTINATION "${SKBUILD_METADATA_DIR}/licenses/openblas")
