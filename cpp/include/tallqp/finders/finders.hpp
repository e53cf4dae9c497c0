// The finders that a problem's methods share.
#pragma once

#include <memory>
#include <optional>

#include "tallqp/finders/columns.hpp"
#include "tallqp/finders/dips.hpp"
#include "tallqp/finders/scan.hpp"
#include "tallqp/model/monitor.hpp"

namespace tallqp::detail {

template <class T>
class Finders {
 public:
  Finders(const Model<T>& model, Scanner<T>& scanner, Workers& workers, const Monitor<T>& monitor)
      : runs_(scanner),
        columns_(model, scanner, workers.watch()),
        model_(model),
        scanner_(scanner),
        workers_(workers),
        monitor_(monitor) {}

  /// The finder that looks at all of G.
  RowFinder<T>& scan() { return model_.is_dense ? static_cast<RowFinder<T>&>(runs_) : columns_; }

  /// A finder that needs no pass over G. Null unless the rows are hard, and follow a curve whose
  /// dips have been a good guide so far.
  DipSearch<T>* guide() {
    constexpr int most_misses = 2;  // One may be chance.
    if (!std::exchange(traced_, true) && model_.is_dense && model_.cones() == 0 &&
        !has_soft_rows(model_.problem)) {
      if (std::optional<Curve<T>> curve = Curve<T>::trace(model_, scanner_, workers_.watch())) {
        monitor_.say("the rows follow a curve of %td knots", curve->knots().size());
        dips_ = std::make_unique<DipSearch<T>>(model_, std::move(*curve), workers_);
      }
    }
    return misses_ < most_misses ? dips_.get() : nullptr;
  }

  /// For when a scan has found violated rows that the guide did not.
  void note_miss(Index rows) {
    monitor_.say("the curve hid %td rows", rows);
    ++misses_;
  }

 private:
  Scan<T> runs_;
  ColumnScan<T> columns_;
  const Model<T>& model_;
  Scanner<T>& scanner_;
  Workers& workers_;
  const Monitor<T>& monitor_;
  std::unique_ptr<DipSearch<T>> dips_;
  bool traced_ = false;
  int misses_ = 0;
};

}  // namespace tallqp::detail
