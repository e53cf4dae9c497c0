# GCC for Windows spills AVX registers to a stack that it does not align (its bug 54412). The headers
# use AVX there only once the assembler has been told to expect that.
function(tallqp_suit_platform target)
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # With little inlining, the templates outnumber the sections of a plain object file.
    target_compile_options(${target} INTERFACE "-Wa,-mbig-obj")
    include(CheckCXXCompilerFlag)
    check_cxx_compiler_flag("-Wa,-muse-unaligned-vector-move" TALLQP_HAS_UNALIGNED_MOVES)
    if(TALLQP_HAS_UNALIGNED_MOVES)
      target_compile_options(${target} INTERFACE "-Wa,-muse-unaligned-vector-move")
      target_compile_definitions(${target} INTERFACE TALLQP_UNALIGNED_MOVES)
    endif()
  endif()
endfunction()
