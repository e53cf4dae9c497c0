cmake_minimum_required(VERSION 3.21)
project(tallqp VERSION 0.1.0 LANGUAGES CXX)

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

option(TALLQP_USE_BLAS "Link the system's BLAS; without one, built-in kernels are used" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(Threads REQUIRED)
include(extern/eigen.cmake)

add_library(tallqp INTERFACE)
add_library(tallqp::tallqp ALIAS tallqp)
target_compile_features(tallqp INTERFACE cxx_std_17)
target_include_directories(tallqp INTERFACE "${PROJECT_SOURCE_DIR}/cpp/include")
target_include_directories(tallqp SYSTEM INTERFACE "${TALLQP_EIGEN_DIR}")
target_link_libraries(tallqp INTERFACE Threads::Threads)
include(cmake/tallqpPlatform.cmake)
tallqp_suit_platform(tallqp)

if(SKBUILD)
  # The wheel is laid out like an install prefix.
  set(CMAKE_INSTALL_INCLUDEDIR include)
  set(CMAKE_INSTALL_DATADIR share)
  set(CMAKE_INSTALL_LIBDIR .)
  set(beside "$<IF:$<PLATFORM_ID:Darwin>,@loader_path,$ORIGIN>")
  include(extern/openblas.cmake)
  add_subdirectory(cpp/library)
  add_subdirectory(cpp/bindings)
  tallqp_vendor_eigen()
else()
  include(cmake/tallqpBlas.cmake)
  tallqp_link_blas(tallqp)
  add_subdirectory(cpp/library)
endif()

set(config_dir "${CMAKE_INSTALL_DATADIR}/cmake/tallqp")
configure_package_config_file(cmake/tallqpConfig.cmake.in tallqpConfig.cmake
  INSTALL_DESTINATION "${config_dir}" PATH_VARS CMAKE_INSTALL_INCLUDEDIR CMAKE_INSTALL_LIBDIR)
write_basic_package_version_file(tallqpConfigVersion.cmake
  COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(DIRECTORY cpp/include/tallqp DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(FILES "${PROJECT_BINARY_DIR}/tallqpConfig.cmake"
  "${PROJECT_BINARY_DIR}/tallqpConfigVersion.cmake" cmake/tallqpBlas.cmake cmake/tallqpPlatform.cmake
  DESTINATION "${config_dir}")
