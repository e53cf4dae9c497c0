// Queries and tiers as flat arrays of doubles, which is how they travel to Dask's workers and back.
#pragma once

#include <utility>
#include <vector>

#include "tallqp/losses/passes.hpp"

namespace tallqp::library {

class Writer {
 public:
  void operator()(double value) { numbers.push_back(value); }

  template <class T>
  void operator()(const detail::Buffer<T>& values) {
    numbers.push_back(double(values.size()));
    numbers.insert(numbers.end(), values.begin(), values.end());
  }

  std::vector<double> numbers;
};

class Reader {
 public:
  explicit Reader(VectorView<double> numbers) : numbers_(numbers) {}

  void operator()(double& value) { value = *take(1); }

  template <class T>
  void operator()(detail::Buffer<T>& values) {
    const auto count = static_cast<Index>(*take(1));
    const double* first = take(count);
    values.resize(count);
    for (Index i = 0; i < count; ++i) values[i] = static_cast<T>(first[i]);
  }

 private:
  const double* take(Index count) {
    if (count < 0 || count > numbers_.size() - next_) {
      detail::refuse("a worker's answer is cut short; do all run the same version of tallqp?");
    }
    return numbers_.data() + std::exchange(next_, next_ + count);
  }

  VectorView<double> numbers_;
  Index next_ = 0;
};

/// Writes or reads.
template <class Stream>
void transfer(Stream& stream, detail::Query<double>& query) {
  auto pass = double(query.pass);
  auto first = double(query.first_by_chance);
  auto last = double(query.last_by_chance);
  for (double* value : {&pass, &first, &last, &query.rate, &query.per_linear, &query.per_quadratic,
                        &query.inside, &query.outside, &query.long_norm, &query.share})
    stream(*value);
  query.pass = static_cast<detail::Pass>(int(pass));
  query.first_by_chance = Index(first);
  query.last_by_chance = Index(last);
  for (auto* values : {&query.metric, &query.point.x, &query.point.guide}) stream(*values);
  stream(query.point.rows);
}

/// The tier's rows are all copies. It is not sealed after a read.
template <class Stream>
void transfer(Stream& stream, detail::Tier<double>& tier) {
  const Index n = tier.n;
  stream(tier.index);
  for (auto* values : {&tier.row_norm, &tier.chance, &tier.copies, &tier.origin}) stream(*values);
  for (auto& values : tier.of_rows) stream(values);
  for (double* value : {&tier.cost.high, &tier.cost.low, &tier.cost.size}) stream(*value);
  for (Index j = 0; j < 3 * n; ++j) stream(tier.gradient.data()[j]);
  detail::Symmetric<double> hessian = std::exchange(tier.hessian, {}).sum();
  auto order = double(hessian.order());
  stream(order);
  if (order > 0 && hessian.order() == 0) hessian.set_zero(n);
  for (Index i = 0; i < hessian.order(); ++i) {
    for (Index j = i; j < n; ++j) stream(hessian(i, j));
  }
  tier.hessian.add(hessian);
  tier.rows.assign(tier.size(), nullptr);
}

}  // namespace tallqp::library
