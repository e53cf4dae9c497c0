# An outside project, as a user would write it.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES CXX)

if(TALLQP_SOURCE)
  add_subdirectory("${TALLQP_SOURCE}" tallqp)
else()
  find_package(tallqp 0.1 REQUIRED)
endif()

add_executable(consumer main.cpp other.cpp)
if(SOLVE)
  target_compile_definitions(consumer PRIVATE SOLVE)
endif()
target_link_libraries(consumer PRIVATE tallqp::tallqp)
# An imported target's headers would otherwise count as the system's, which hides their warnings.
set_target_properties(consumer PROPERTIES NO_SYSTEM_FROM_IMPORTED ON)
target_compile_options(consumer PRIVATE -Wall -Wextra -Wpedantic -Werror)

if(NOT TALLQP_SOURCE)
  enable_language(C)
  add_executable(minimal ../../cpp/examples/minimal.c)
  target_link_libraries(minimal PRIVATE tallqp::c)
  add_executable(realtime ../../cpp/examples/realtime.cpp)
  target_link_libraries(realtime PRIVATE tallqp::compiled)
endif()
