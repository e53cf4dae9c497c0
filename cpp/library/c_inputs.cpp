// Implements the problems and the options of tallqp.h.
#include <cmath>

#include "c_handles.hpp"

using namespace tallqp::c;  // NOLINT(google-build-using-namespace)
using tallqp::Index;

namespace {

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

void set_dense(tallqp_problem* problem, const char* name, tallqp::MatrixView<double> matrix) {
  using Matrix = tallqp::MatrixView<double>;
  Problem& p = given(problem, "the problem");
  auto* view = look_up<Matrix*>(name, {{"P", &p.P}, {"G", nullptr}, {"A", &p.A}});
  require_array(name, matrix.data(), matrix.rows(), matrix.cols());
  view == nullptr ? void(p.G = matrix) : void(*view = matrix);
  if (view != nullptr) (view == &p.P ? p.sparse_P : p.sparse_A) = {};
}

template <class Integer>
tallqp_code set_sparse(tallqp_problem* problem, const char* name, int64_t rows, int64_t columns,
                       const Integer* starts, const Integer* indices, const double* values) {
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
    *view = tallqp::SparseView<double, Integer>{rows, columns, starts, indices, values};
    if (view != &p.G) (view == &p.sparse_P ? p.P : p.A) = {};
  });
}

}  // namespace

void tallqp_problem_free(tallqp_problem* problem) { delete problem; }
void tallqp_options_free(tallqp_options* options) { delete options; }

tallqp_code tallqp_problem_create(tallqp_problem** problem) {
  return create(problem, [] { return tallqp_problem(); });
}

tallqp_code tallqp_problem_clear(tallqp_problem* problem) {
  return guarded([&] { given(problem, "the problem") = {}; });
}

tallqp_code tallqp_problem_set_vector(tallqp_problem* problem, const char* name,
                                      const double* values, int64_t length) {
  return guarded([&] {
    Problem& p = given(problem, "the problem");
    View& view = p.*vector_field(name).vector;
    require_array(name, values, length, 1);
    view = {values, Index(length)};
  });
}

tallqp_code tallqp_problem_set_matrix(tallqp_problem* problem, const char* name,
                                      const double* values, int64_t rows, int64_t columns,
                                      tallqp_layout layout) {
  return guarded([&] {
    if (layout != TALLQP_ROW_MAJOR && layout != TALLQP_COLUMN_MAJOR)
      refuse("the layout of ", &given(name, "the name"),
             " must be TALLQP_ROW_MAJOR or TALLQP_COLUMN_MAJOR");
    const bool by_rows = layout == TALLQP_ROW_MAJOR;
    set_dense(problem, name, {values, rows, columns, by_rows ? columns : 1, by_rows ? 1 : rows});
  });
}

tallqp_code tallqp_problem_set_strided_matrix(tallqp_problem* problem, const char* name,
                                              const double* values, int64_t rows, int64_t columns,
                                              int64_t row_stride, int64_t column_stride) {
  return guarded(
      [&] { set_dense(problem, name, {values, rows, columns, row_stride, column_stride}); });
}

tallqp_code tallqp_problem_set_sparse_matrix(tallqp_problem* problem, const char* name,
                                             int64_t rows, int64_t columns, const int64_t* starts,
                                             const int64_t* indices, const double* values) {
  return set_sparse(problem, name, rows, columns, starts, indices, values);
}

tallqp_code tallqp_problem_set_sparse_matrix32(tallqp_problem* problem, const char* name,
                                               int64_t rows, int64_t columns, const int32_t* starts,
                                               const int32_t* indices, const double* values) {
  return set_sparse(problem, name, rows, columns, starts, indices, values);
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
