// The finder that asks an oracle. Its rows are numbered by their places among those named.
#pragma once

#include "tallqp/finders/row_finder.hpp"
#include "tallqp/linalg/compensated.hpp"
#include "tallqp/model/monitor.hpp"
#include "tallqp/sources/oracle.hpp"

namespace tallqp::detail {

template <class T>
class OracleFinder final : public RowFinder<T> {
 public:
  OracleFinder(OracleRows<T>& rows, const Monitor<T>& monitor) : rows_(rows), monitor_(monitor) {}

  /// The oracle chooses how many. This keeps those that may be below the threshold in its own
  /// arithmetic, each with its exact slack as it is given.
  const Buffer<NearRow<T>>& find(VectorView<T> x, T threshold, Index /*quota*/,
                                 const RowSet* /*skip*/) override {
    const Index before = rows_.count_named();
    const RowBatch<T>& batch = rows_.ask(x, places_);
    this->found_.clear();
    for (const Index place : places_) {
      const ExactSum<T> value = exact_dot(rows_.named(place), x.size(), x.data());
      const T slack = -value.minus(rows_.side(place));
      if (!(slack - rows_.own_rounding() * value.size >= threshold))
        this->found_.push_back({place, slack});
    }
    named_the_worst_ = batch.includes_worst;
    monitor_.say("round %td: %td new rows, %td in all", rows_.rounds(),
                 rows_.count_named() - before, rows_.count_named());
    if (batch.incomplete) throw Halt{Status::time_limit};
    return this->found_;
  }

  // Of the last batch.
  Index batch_size() const { return places_.size(); }
  bool named_the_worst() const { return named_the_worst_; }

 private:
  OracleRows<T>& rows_;
  const Monitor<T>& monitor_;
  Buffer<Index> places_;
  bool named_the_worst_ = false;
};

}  // namespace tallqp::detail
