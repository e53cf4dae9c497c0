cmake_minimum_required(VERSION 3.21)
project(tallqp_tests LANGUAGES CXX)

set(SANITIZE "address,undefined" CACHE STRING "The value for -fsanitize, or empty for none")
set(OPTIMISE "-Og" CACHE STRING "The flag for optimisation")
option(TEST_C_LIBRARY "Also build libtallqp and its tests" OFF)

add_subdirectory(../.. tallqp)

set(sources main.cpp solve_double.cpp test_threads.cpp)
if(NOT SANITIZE STREQUAL "thread")
  list(APPEND sources solve_float.cpp test_allocation.cpp test_cones.cpp test_gradients.cpp test_kernels.cpp
    test_losses.cpp test_progress.cpp test_screening.cpp test_solver.cpp test_sparse.cpp test_verifier.cpp test_working_set.cpp)
endif()

add_executable(tests ${sources})
target_link_libraries(tests PRIVATE tallqp::tallqp)
target_compile_definitions(tests PRIVATE EIGEN_RUNTIME_NO_MALLOC TALLQP_AUDIT)
target_compile_options(tests PRIVATE ${OPTIMISE} -g1 -Wall -Wextra -Wpedantic -Wshadow -Werror)
if(SANITIZE)
  target_compile_options(tests PRIVATE -fsanitize=${SANITIZE} -fno-sanitize-recover=all)
  target_link_options(tests PRIVATE -fsanitize=${SANITIZE})
endif()
# The same templates as for double, so the preconditions are check enough.
if(NOT CMAKE_CROSSCOMPILING)
  set_source_files_properties(solve_float.cpp PROPERTIES COMPILE_OPTIONS "-O0;-fno-sanitize=all")
endif()

# Eigen would otherwise allocate in one way under the address sanitizer and in another outside it.
target_compile_definitions(tests PRIVATE EIGEN_MALLOC_ALREADY_ALIGNED=0)

if(TEST_C_LIBRARY)
  enable_language(C)
  add_executable(test_interface ../c/test_interface.c)
  target_link_libraries(test_interface PRIVATE tallqp::c m)
  target_compile_options(tallqp_c PRIVATE -O1)
endif()
