# The choice of a BLAS is the consumer's, so it is made where the headers are used.
function(tallqp_link_blas target)
  if(TALLQP_USE_BLAS)
    find_package(BLAS REQUIRED)
    target_link_libraries(${target} INTERFACE BLAS::BLAS)
    target_compile_definitions(${target} INTERFACE TALLQP_USE_BLAS)
  endif()
endfunction()
