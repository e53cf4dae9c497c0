// Implements the results and the gradients of tallqp.h.
#include <vector>

#include "c_handles.hpp"

using namespace tallqp::c;  // NOLINT(google-build-using-namespace)
using tallqp::Index;

namespace {

/// An empty one if the result has none.
const tallqp::Certificate<double>& certificate_of(const Result& result) {
  static const tallqp::Certificate<double> none;
  return result.certificate ? *result.certificate : none;
}

template <class Value>
const Value& element(const std::vector<Value>& values, std::int64_t place, const char* name) {
  if (place < 0 || std::size_t(place) >= values.size())
    refuse(name, " has ", values.size(), " entries, so there is none at ", place);
  return values[std::size_t(place)];
}

void hand_out(View view, const double** values, int64_t* length) {
  given(values, "the values");
  given(length, "the length") = view.size();
  *values = view.data();
}

}  // namespace

void tallqp_result_free(tallqp_result* result) {
  if (result == nullptr) return;
  const std::shared_ptr<SpareResult> spare = result->owner.lock();
  delete (spare ? spare->result.exchange(result) : result);
}

tallqp_code tallqp_result_status(const tallqp_result* result, tallqp_status* status) {
  return guarded([&] { given(status, "the status") = int(given(result, "the result").status); });
}

tallqp_code tallqp_result_text(const tallqp_result* result, const char* name, const char** text) {
  return guarded([&] {
    const Result& r = given(result, "the result");
    given(text, "the text") = look_up<const char*>(name, {{"status", tallqp::name(r.status)},
                                                          {"message", r.message.c_str()},
                                                          {"method", tallqp::name(r.method)}});
  });
}

tallqp_code tallqp_result_number(const tallqp_result* result, const char* name, double* value) {
  return guarded([&] {
    const Result& r = given(result, "the result");
    const bool is_of_profile = std::string_view(&given(name, "the name")).rfind("profile.", 0) == 0;
    if (is_of_profile && !r.profile) refuse(name, " needs the option profile");
    const tallqp::Profile profile = r.profile.value_or(tallqp::Profile());
    given(value, "the value") =
        look_up<double>(name, {{"objective", r.objective},
                               {"iterations", double(r.iterations)},
                               {"primal_residual", r.primal_residual},
                               {"dual_residual", r.dual_residual},
                               {"duality_gap", r.duality_gap},
                               {"setup_time", r.setup_time},
                               {"solve_time", r.solve_time},
                               {"profile.assembly", profile.assembly},
                               {"profile.factorisation", profile.factorisation},
                               {"profile.scans", profile.scans},
                               {"profile.verification", profile.verification},
                               {"profile.assembled_rows", double(profile.assembled_rows)}});
  });
}

tallqp_code tallqp_result_vector(const tallqp_result* result, const char* name,
                                 const double** values, int64_t* length) {
  return guarded([&] {
    const Result& r = given(result, "the result");
    const tallqp::Certificate<double>& proof = certificate_of(r);
    const View view =
        look_up<View>(name, {{"x", r.x},
                             {"z", r.z},
                             {"y", r.y},
                             {"z_box", r.z_box},
                             {"violations", r.violations},
                             {"budget_multipliers", r.budget_multipliers},
                             {"budget_values", r.budget_values},
                             {"certificate.x", proof.x},
                             {"certificate.z", proof.z},
                             {"certificate.y", proof.y},
                             {"certificate.z_box", proof.z_box},
                             {"certificate.budget_multipliers", proof.budget_multipliers}});
    hand_out({view.data(), view.size()}, values, length);
  });
}

tallqp_code tallqp_result_budget_vector(const tallqp_result* result, const char* name,
                                        int64_t budget, const double** values, int64_t* length) {
  return guarded([&] {
    const Result& r = given(result, "the result");
    const auto& vectors = *look_up<const std::vector<tallqp::Vector<double>>*>(
        name, {{"budget_z", &r.budget_z}, {"certificate.budget_z", &certificate_of(r).budget_z}});
    const auto& vector = element(vectors, budget, name);
    hand_out({vector.data(), vector.size()}, values, length);
  });
}

tallqp_code tallqp_result_cone_vector(const tallqp_result* result, const char* name, int64_t cones,
                                      const double** values, int64_t* length) {
  return guarded([&] {
    const Result& r = given(result, "the result");
    const auto& matrices = *look_up<const std::vector<tallqp::Matrix<double>>*>(
        name, {{"cone_z", &r.cone_z}, {"certificate.cone_z", &certificate_of(r).cone_z}});
    const auto& matrix = element(matrices, cones, name);
    hand_out({matrix.data(), matrix.size()}, values, length);
  });
}

tallqp_code tallqp_result_conflict_count(const tallqp_result* result, int64_t* count) {
  return guarded([&] {
    given(count, "the count") =
        int64_t(certificate_of(given(result, "the result")).conflicts.size());
  });
}

tallqp_code tallqp_result_conflict(const tallqp_result* result, int64_t which, const char** side,
                                   int64_t* index) {
  return guarded([&] {
    constexpr std::array sides = {"h", "h_lower", "b", "ub", "lb", "budgets", "cones"};
    const tallqp::Conflict& conflict =
        element(certificate_of(given(result, "the result")).conflicts, which, "conflicts");
    given(side, "the side");
    given(index, "the index") = conflict.index;
    *side = sides.at(std::size_t(conflict.side));
  });
}

void tallqp_gradients_free(tallqp_gradients* gradients) { delete gradients; }

tallqp_code tallqp_gradients_vector(const tallqp_gradients* gradients, const char* name,
                                    const double** values, int64_t* length) {
  return guarded([&] {
    hand_out(given(gradients, "the gradients").*vector_field(name).gradient, values, length);
  });
}

tallqp_code tallqp_gradients_budget_vector(const tallqp_gradients* gradients, const char* name,
                                           int64_t budget, const double** values, int64_t* length) {
  return guarded([&] {
    const auto& own = element(given(gradients, "the gradients").budgets, budget, "budgets");
    hand_out(
        look_up<View>(name, {{"h", own.h}, {"penalty", own.penalty}, {"limit", {&own.limit, 1}}}),
        values, length);
  });
}

tallqp_code tallqp_gradients_degenerate(const tallqp_gradients* gradients, int* degenerate) {
  return guarded([&] {
    given(degenerate, "the flag") = given(gradients, "the gradients").degenerate ? 1 : 0;
  });
}
