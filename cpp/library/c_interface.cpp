// Implements tallqp.h. Every function that can throw runs under `guarded`.
#include <array>
#include <cmath>
#include <cstdio>
#include <limits>
#include <new>
#include <string_view>
#include <utility>
#include <vector>

#include "engine.hpp"
#include "tallqp/model/fields.hpp"

// NOLINTBEGIN(readability-identifier-naming): the names are C's.
struct tallqp_problem : tallqp::Problem<double> {};
struct tallqp_options : tallqp::Options<double> {};
struct tallqp_result : tallqp::Result<double> {};
struct tallqp_solver {
  std::unique_ptr<tallqp::library::Engine> engine;
};
// NOLINTEND(readability-identifier-naming)

namespace {

using tallqp::Index;
using tallqp::detail::refuse;
using Problem = tallqp::Problem<double>;
using Options = tallqp::Options<double>;
using Result = tallqp::Result<double>;
using View = tallqp::VectorView<double>;

static_assert(int(tallqp::Status::numerical_error) == TALLQP_NUMERICAL_ERROR &&
              int(tallqp::Status::infeasible) == TALLQP_INFEASIBLE);

/// Of a fixed size, so that running out of memory can be reported too.
auto& last_error() {
  thread_local std::array<char, 1024> text{};
  return text;
}

tallqp_code fail(tallqp_code code, const char* cause) noexcept {
  std::snprintf(last_error().data(), last_error().size(), "%s", cause);
  return code;
}

template <class Body>
tallqp_code guarded(const Body& body) noexcept {
  try {
    body();
    return TALLQP_OK;
  } catch (const tallqp::TooLarge& error) {
    return fail(TALLQP_OUT_OF_MEMORY, error.what());
  } catch (const tallqp::InvalidInput& error) {
    return fail(TALLQP_INVALID_INPUT, error.what());
  } catch (const tallqp::library::Busy&) {
    return fail(TALLQP_INVALID_INPUT, "a solver cannot be used from its callback");
  } catch (const std::bad_alloc&) {
    return fail(TALLQP_OUT_OF_MEMORY, "out of memory");
  } catch (const std::exception& error) {
    return fail(TALLQP_INTERNAL_ERROR, error.what());
  } catch (...) {
    return fail(TALLQP_INTERNAL_ERROR, "an unknown exception was thrown");
  }
}

template <class T>
T& given(T* pointer, const char* name) {
  if (pointer == nullptr) refuse(name, " is null");
  return *pointer;
}

template <class Handle, class Maker>
tallqp_code create(Handle** place, const Maker& make) noexcept {
  return guarded([&] {
    given(place, "the place for the new handle") = nullptr;
    *place = new Handle(make());  // NOLINT(bugprone-unhandled-exception-at-new)
  });
}

template <class Value, class Choices = std::initializer_list<std::pair<const char*, Value>>>
Value look_up(const char* name, const Choices& choices) {
  const std::string_view wanted = &given(name, "the name");
  std::string known;
  for (const auto& [key, value] : choices) {
    if (wanted == key) return value;
  }
  for (const auto& choice : choices)
    known += (known.empty() ? "" : ", ") + std::string(choice.first);
  refuse("'", wanted, "' is not one of ", known);
}

void require_array(const char* name, const void* values, std::int64_t rows, std::int64_t columns) {
  constexpr std::int64_t most = std::numeric_limits<Index>::max() / Index(sizeof(double));
  if (rows < 0 || columns < 0) refuse(name, " has a negative size");
  if (rows > most / std::max<std::int64_t>(columns, 1)) refuse(name, " is larger than any memory");
  if (values == nullptr && rows * columns > 0) refuse(name, " is null, but its size is not zero");
}

/// `set(field, name)` gets the option of that name. Its value is then checked by itself.
template <class Setter>
void set_option(tallqp_options* handle, const char* name, const Setter& set) {
  Options options = given(handle, "the options");
  const std::string_view wanted = &given(name, "the name");
  bool is_known = false;
  Options::for_each(options, [&](const char* key, auto& field, auto domain, const char*) {
    if (wanted != key) return;
    is_known = true;
    set(field, key);
    if (!domain.holds(double(field)))
      refuse("option ", key, " must be ", domain.description, ", not ", double(field));
  });
  if (!is_known) refuse("unknown option '", wanted, "'");
  static_cast<Options&>(*handle) = std::move(options);
}

tallqp::library::Engine& engine_of(tallqp_solver* solver) {
  return *given(solver, "the solver").engine;
}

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

}  // namespace

const char* tallqp_version() { return TALLQP_VERSION; }
const char* tallqp_last_error() { return last_error().data(); }

void tallqp_problem_free(tallqp_problem* problem) { delete problem; }
void tallqp_options_free(tallqp_options* options) { delete options; }
void tallqp_solver_free(tallqp_solver* solver) { delete solver; }
void tallqp_result_free(tallqp_result* result) { delete result; }

tallqp_code tallqp_problem_create(tallqp_problem** problem) {
  return create(problem, [] { return tallqp_problem(); });
}

tallqp_code tallqp_problem_set_vector(tallqp_problem* problem, const char* name,
                                      const double* values, int64_t length) {
  return guarded([&] {
    Problem& p = given(problem, "the problem");
    std::vector<std::pair<const char*, View*>> vectors;
    for (const auto& field : tallqp::detail::fields<double>) {
      if (field.vector != nullptr) vectors.emplace_back(field.name, &(p.*field.vector));
    }
    View* view = look_up<View*>(name, vectors);
    require_array(name, values, length, 1);
    *view = {values, Index(length)};
  });
}

tallqp_code tallqp_problem_set_matrix(tallqp_problem* problem, const char* name,
                                      const double* values, int64_t rows, int64_t columns,
                                      tallqp_layout layout) {
  return guarded([&] {
    using Matrix = tallqp::MatrixView<double>;
    Problem& p = given(problem, "the problem");
    auto* view = look_up<Matrix*>(name, {{"P", &p.P}, {"G", nullptr}, {"A", &p.A}});
    require_array(name, values, rows, columns);
    if (layout != TALLQP_ROW_MAJOR && layout != TALLQP_COLUMN_MAJOR)
      refuse("the layout of ", name, " must be TALLQP_ROW_MAJOR or TALLQP_COLUMN_MAJOR");
    const bool by_rows = layout == TALLQP_ROW_MAJOR;
    const Matrix matrix(values, rows, columns, by_rows ? columns : 1, by_rows ? 1 : rows);
    view == nullptr ? void(p.G = matrix) : void(*view = matrix);
    if (view != nullptr) (view == &p.P ? p.sparse_P : p.sparse_A) = {};
  });
}

tallqp_code tallqp_problem_set_sparse_matrix(tallqp_problem* problem, const char* name,
                                             int64_t rows, int64_t columns, const int64_t* starts,
                                             const int64_t* indices, const double* values) {
  return guarded([&] {
    Problem& p = given(problem, "the problem");
    auto* view =
        look_up<tallqp::Rows<double>*>(name, {{"P", &p.sparse_P}, {"G", &p.G}, {"A", &p.sparse_A}});
    const auto part = [&](const char* word) {
      return tallqp::detail::join("the ", word, " of ", name);
    };
    if (rows < 0 || columns < 0) refuse(name, " has a negative size");
    require_array(part("starts").c_str(), &given(starts, part("starts").c_str()), rows, 1);
    require_array(part("indices").c_str(), indices, starts[rows], 1);
    require_array(part("values").c_str(), values, starts[rows], 1);
    *view = tallqp::SparseView<double, int64_t>{rows, columns, starts, indices, values};
    if (view != &p.G) (view == &p.sparse_P ? p.P : p.A) = {};
  });
}

tallqp_code tallqp_problem_set_sparse_rows(tallqp_problem* problem, int64_t rows, int64_t columns,
                                           const int64_t* starts, const int64_t* indices,
                                           const double* values) {
  return tallqp_problem_set_sparse_matrix(problem, "G", rows, columns, starts, indices, values);
}

tallqp_code tallqp_problem_add_budget(tallqp_problem* problem, const tallqp_problem* sum,
                                      double limit) {
  return guarded([&] {
    const Problem& s = given(sum, "the sum");
    given(problem, "the problem").budgets.push_back({s.G, s.h, s.penalty, s.q, limit});
  });
}

tallqp_code tallqp_problem_add_cones(tallqp_problem* problem, const tallqp_problem* parts,
                                     int64_t size) {
  return guarded([&] {
    static constexpr double zero = 0;
    const Problem& p = given(parts, "the parts");
    if (size < 1) refuse("the size of a cone must be at least 1, not ", size);
    if (p.h.size() % size != 0)
      refuse("the cones' h has ", p.h.size(), " entries, which is no multiple of their size ",
             size);
    using Matrix = tallqp::MatrixView<double>;
    const Matrix f = p.h.empty() ? Matrix(&zero, 1, size, 0, 0)
                                 : Matrix(p.h.data(), p.h.size() / size, size, size, 1);
    given(problem, "the problem")
        .cones.push_back({p.G, f, p.A.empty() ? p.sparse_A : tallqp::Rows<double>(p.A), p.b});
  });
}

tallqp_code tallqp_options_create(tallqp_options** options) {
  return create(options, [] { return tallqp_options(); });
}

tallqp_code tallqp_options_set_number(tallqp_options* options, const char* name, double value) {
  return guarded([&] {
    set_option(options, name, [&](auto& field, const char* key) {
      using Field = std::decay_t<decltype(field)>;
      if constexpr (std::is_enum_v<Field>) {
        refuse("option ", key, " takes text");
      } else {
        const bool is_whole = std::abs(value) < 0x1p63 && value == std::trunc(value);
        if (std::is_same_v<Field, bool> && value != 0 && value != 1)
          refuse("option ", key, " must be 0 or 1, not ", value);
        if (std::is_integral_v<Field> && !is_whole)
          refuse("option ", key, " must be an integer, not ", value);
        field = static_cast<Field>(value);
      }
    });
  });
}

tallqp_code tallqp_options_set_text(tallqp_options* options, const char* name, const char* value) {
  return guarded([&] {
    set_option(options, name, [&](auto& field, const char* key) {
      using Field = std::decay_t<decltype(field)>;
      if constexpr (std::is_enum_v<Field>) {
        const std::string text = &given(value, "the value");
        field = tallqp::detail::parse_name<Field>(key, text, "", "'" + text + "'");
      } else {
        refuse("option ", key, " takes a number");
      }
    });
  });
}

tallqp_code tallqp_options_set_callback(tallqp_options* options, tallqp_callback callback,
                                        void* context) {
  return guarded([&] {
    given(options, "the options").callback = nullptr;
    if (callback == nullptr) return;
    options->callback = [=](const tallqp::Iteration& it, View x) {
      const tallqp_iteration record{
          it.iteration,     it.working_set_size, it.objective, it.primal_residual,
          it.dual_residual, it.duality_gap,      it.seconds,   x.data(),
          x.size()};
      return callback(&record, context) != 0;
    };
  });
}

tallqp_code tallqp_options_set_printer(tallqp_options* options, tallqp_printer printer,
                                       void* context) {
  return guarded([&] {
    given(options, "the options").print = nullptr;
    if (printer != nullptr)
      options->print = [=](const std::string& line) { printer(line.c_str(), context); };
  });
}

tallqp_code tallqp_solver_create(const tallqp_problem* problem, const tallqp_options* options,
                                 tallqp_solver** solver) {
  return create(solver, [&] {
    return tallqp_solver{tallqp::library::functions().make_engine(
        given(problem, "the problem"), options == nullptr ? tallqp_options() : *options, false)};
  });
}

tallqp_code tallqp_solver_update(tallqp_solver* solver, const tallqp_problem* changes) {
  return guarded([&] { engine_of(solver).update(given(changes, "the changes")); });
}

tallqp_code tallqp_solver_add_rows(tallqp_solver* solver, const tallqp_problem* more) {
  return guarded([&] { engine_of(solver).add_rows(given(more, "the rows")); });
}

tallqp_code tallqp_solver_solve(tallqp_solver* solver, const double* x0, int64_t length,
                                tallqp_result** result) {
  return create(result, [&] {
    tallqp::library::Engine& engine = engine_of(solver);
    require_array("x0", x0, length, 1);
    if (x0 != nullptr && length == 0) refuse("x0 is given, but its length is 0");
    return tallqp_result{engine.solve({x0, Index(length)})};
  });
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
    given(value, "the value") = look_up<double>(name, {{"objective", r.objective},
                                                       {"iterations", double(r.iterations)},
                                                       {"primal_residual", r.primal_residual},
                                                       {"dual_residual", r.dual_residual},
                                                       {"duality_gap", r.duality_gap},
                                                       {"setup_time", r.setup_time},
                                                       {"solve_time", r.solve_time}});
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
    given(values, "the values");
    given(length, "the length") = view.size();
    *values = view.data();
  });
}

tallqp_code tallqp_result_budget_vector(const tallqp_result* result, const char* name,
                                        int64_t budget, const double** values, int64_t* length) {
  return guarded([&] {
    const Result& r = given(result, "the result");
    const auto& vectors = *look_up<const std::vector<tallqp::Vector<double>>*>(
        name, {{"budget_z", &r.budget_z}, {"certificate.budget_z", &certificate_of(r).budget_z}});
    const auto& vector = element(vectors, budget, name);
    given(values, "the values");
    given(length, "the length") = vector.size();
    *values = vector.data();
  });
}

tallqp_code tallqp_result_cone_vector(const tallqp_result* result, const char* name, int64_t cones,
                                      const double** values, int64_t* length) {
  return guarded([&] {
    const Result& r = given(result, "the result");
    const auto& matrices = *look_up<const std::vector<tallqp::Matrix<double>>*>(
        name, {{"cone_z", &r.cone_z}, {"certificate.cone_z", &certificate_of(r).cone_z}});
    const auto& matrix = element(matrices, cones, name);
    given(values, "the values");
    given(length, "the length") = matrix.size();
    *values = matrix.data();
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
