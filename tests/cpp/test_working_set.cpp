#include <stdexcept>
#include <string>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace testing {
namespace {

namespace detail = tallqp::detail;

template <class Action>
bool breaks_contract(const Action& action) {
  try {
    action();
  } catch (const std::logic_error& error) {
    return std::string(error.what()).find("precondition") != std::string::npos;
  }
  return false;
}

TEST(this_build_checks_preconditions) {
  const Planted<double> planted(10, 2, true);
  detail::Model<double> model;
  model.problem = planted.problem();
  model.column_scale.assign(2, 1.0);
  detail::Workers workers;
  detail::WorkingSet<double> set(model, workers);
  CHECK(breaks_contract([&] { set.multiply({}, model.scaled_q); }));
  CHECK(breaks_contract([&] { model.column_scale[2] = 1; }));
}

}  // namespace
}  // namespace testing
