# Finds a file or folder of a pinned build requirement, without importing the package.
function(tallqp_locate_in_package result package pattern)
  find_package(Python REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
      "import sys, importlib.metadata as m; print(next(f for f in m.files(sys.argv[1]) if f.match(sys.argv[2])).locate())"
      "${package}" "${pattern}"
    OUTPUT_VARIABLE path OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  file(TO_CMAKE_PATH "${path}" path)
  set(${result} "${path}" PARENT_SCOPE)
endfunction()
