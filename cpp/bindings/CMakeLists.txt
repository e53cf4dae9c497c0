find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# The solver and the glue compile side by side. NO_EXTRAS: link-time optimisation would undo that.
pybind11_add_module(_core NO_EXTRAS engine.cpp module.cpp presolve.cpp)
target_link_libraries(_core PRIVATE tallqp::tallqp tallqp_openblas)
target_compile_options(_core PRIVATE -fno-math-errno)
set_target_properties(_core PROPERTIES VISIBILITY_INLINES_HIDDEN ON)

if(APPLE)
  set_target_properties(_core PROPERTIES INSTALL_RPATH "@loader_path")
  target_link_options(_core PRIVATE "LINKER:-exported_symbol,_PyInit__core")
else()
  set_target_properties(_core PROPERTIES INSTALL_RPATH "$ORIGIN")
  target_link_options(_core PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map")
endif()

install(TARGETS _core DESTINATION .)
