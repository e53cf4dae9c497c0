// One of a problem's cones, as rows with sides:  side − row·x  lies in the second-order cone. Its
// first row is −c with the side d, and the others are F's with the sides f.
#pragma once

#include <vector>

#include "tallqp/linalg/row_sum.hpp"
#include "tallqp/problem.hpp"

namespace tallqp::detail {

/// How many cones there are. The arrays' shapes have been checked.
template <class T>
Index count_of(const Cones<T>& cones) {
  if (cones.F.empty()) return 0;
  return std::max(
      {cones.F.rows() / cones.f.cols(), cones.f.rows(), cones.c.rows(), cones.d.size()});
}

template <class T>
struct Cone {
  const Cones<T>* given;
  Index family;  // Its place among the problem's `Cones`,
  Index place;   // and its own in that.

  Index size() const { return 1 + given->f.cols(); }
  static T sign(Index j) { return j == 0 ? -1 : 1; }

  /// Row j, but for its `sign`.
  RowView<T> row(Index j, RowRoom<T>& room) const {
    static constexpr std::int32_t no_column = 0;
    if (j > 0) return given->F.detail_source()->entries(part_of_f() * (size() - 1) + j - 1, room);
    if (given->c.empty()) return {nullptr, 0, &no_column};
    return given->c.detail_source()->entries(own(given->c.rows()), room);
  }

  T side(Index j) const {
    if (j > 0) return given->f(own(given->f.rows()), j - 1);
    return given->d.empty() ? 0 : given->d[own(given->d.size())];
  }

  /// Throws if an entry is not finite.
  void require_finite() const {
    RowRoom<T> room;
    const auto name = [&](const char* part, Index index) {
      return join("cones[", family, "].", part, "[", index);
    };
    for (Index j = 0; j < size(); ++j) {
      row(j, room).for_each([&](Index k, T entry) {
        if (std::isfinite(entry)) return;
        refuse(j == 0 ? name("c", own(given->c.rows())) : join(name("F", part_of_f()), ", ", j - 1),
               ", ", k, "] is ", entry);
      });
      if (std::isfinite(side(j))) continue;
      refuse(j == 0 ? name("d", own(given->d.size()))
                    : join(name("f", own(given->f.rows())), ", ", j - 1),
             "] is ", side(j));
    }
  }

 private:
  Index own(Index parts) const { return parts == 1 ? 0 : place; }
  Index part_of_f() const { return given->F.rows() == size() - 1 ? 0 : place; }
};

template <class T>
bool have_same_shapes(const std::vector<Cones<T>>& a, const std::vector<Cones<T>>& b) {
  return std::equal(a.begin(), a.end(), b.begin(), b.end(),
                    [](const Cones<T>& one, const Cones<T>& other) {
                      return count_of(one) == count_of(other) && one.f.cols() == other.f.cols();
                    });
}

/// The cones as they look from infinitely far away.
template <class T>
std::vector<Cones<T>> recession_of(std::vector<Cones<T>> families) {
  static constexpr T zero = 0;
  for (Cones<T>& cones : families) {
    cones.f = {&zero, std::max<Index>(count_of(cones), 1), cones.f.cols(), 0, 0};
    cones.d = {};
  }
  return families;
}

/// All but the entries, which the first pass over them checks.
template <class T>
void validate_cones(const std::vector<Cones<T>>& families, Index n) {
  for (std::size_t k = 0; k < families.size(); ++k) {
    const Cones<T>& cones = families[k];
    const auto name = [&](const char* part) { return join("cones[", k, "].", part); };
    const Index r = cones.f.cols();
    if (cones.F.empty() && cones.f.empty() && cones.c.empty() && cones.d.empty()) continue;
    if (cones.F.empty() || cones.f.empty() || r == 0)
      refuse(name(cones.F.empty() ? "F" : "f"), " is missing or empty");
    if (cones.F.rows() % r != 0)
      refuse(name("F"), " has ", cones.F.rows(), " rows, which is no multiple of f's ", r,
             " columns");
    for (const auto& [part, rows] : {std::pair{"F", &cones.F}, {"c", &cones.c}}) {
      if (!rows->empty() && rows->cols() != n)
        refuse(name(part), " has ", rows->cols(), " columns, but q has ", n, " entries");
    }
    for (const auto& [part, count] : {std::pair{"F", cones.F.rows() / r},
                                      {"f", cones.f.rows()},
                                      {"c", cones.c.rows()},
                                      {"d", cones.d.size()}}) {
      if (count > 1 && count != count_of(cones))
        refuse(name(part), " is for ", count, " cones, but there are ", count_of(cones));
    }
  }
}

}  // namespace tallqp::detail
