# libtallqp: the solver for doubles, compiled. A project that adds ours builds it only if it links it.
add_library(tallqp_c SHARED engine.cpp c_inputs.cpp c_outputs.cpp c_solves.cpp)
add_library(tallqp::c ALIAS tallqp_c)
set_target_properties(tallqp_c PROPERTIES
  OUTPUT_NAME tallqp CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
if(NOT PROJECT_IS_TOP_LEVEL)
  set_target_properties(tallqp_c PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
target_link_libraries(tallqp_c PRIVATE tallqp::tallqp)
target_include_directories(tallqp_c INTERFACE "${PROJECT_SOURCE_DIR}/cpp/include")
target_compile_definitions(tallqp_c PRIVATE TALLQP_BUILDING_LIBRARY TALLQP_VERSION="${PROJECT_VERSION}")
if(NOT MSVC)
  target_compile_options(tallqp_c PRIVATE -fno-math-errno)
endif()
if(NOT APPLE AND NOT WIN32)
  # Hidden visibility alone would still export the standard library's templates.
  target_link_options(tallqp_c PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map")
endif()

# For compiled.hpp.
add_library(tallqp_compiled INTERFACE)
add_library(tallqp::compiled ALIAS tallqp_compiled)
target_compile_features(tallqp_compiled INTERFACE cxx_std_17)
target_include_directories(tallqp_compiled SYSTEM INTERFACE "${TALLQP_EIGEN_DIR}")
target_link_libraries(tallqp_compiled INTERFACE tallqp_c)

if(SKBUILD)
  target_link_libraries(tallqp_c PRIVATE tallqp_openblas)
  set_target_properties(tallqp_c PROPERTIES INSTALL_RPATH "${beside}")
  install(TARGETS tallqp_c DESTINATION .)
elseif(PROJECT_IS_TOP_LEVEL)
  # Optional, so that the headers install without a build.
  install(TARGETS tallqp_c OPTIONAL)
endif()
