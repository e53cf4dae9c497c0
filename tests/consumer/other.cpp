// A second translation unit, to show that the headers define nothing twice.
#include "other.hpp"

#include <tallqp/tallqp.hpp>

bool links_blas() { return tallqp::detail::blas::linked; }
