find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# NO_EXTRAS: link-time optimisation would only slow the build.
pybind11_add_module(_core NO_EXTRAS module.cpp)
target_link_libraries(_core PRIVATE tallqp::tallqp tallqp::c)
set_target_properties(_core PROPERTIES VISIBILITY_INLINES_HIDDEN ON INSTALL_RPATH "${beside}")
if(NOT MSVC)
  target_compile_options(_core PRIVATE -fno-math-errno)
endif()
if(NOT APPLE AND NOT WIN32)
  target_link_options(_core PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map")
endif()

install(TARGETS _core DESTINATION .)
