// A problem in another frame, set up for the methods. While it lives, the judge and the monitor
// take points in that frame.
#pragma once

#include <utility>

#include "tallqp/drive/strategy.hpp"

namespace tallqp::detail {

template <class T>
class RestatedStage {
 public:
  /// `pinning`, if given, outlives this.
  RestatedStage(Context<T>& outer, Freedom freedom, const Frame<T>& frame,
                const Pinning<T>* pinning = nullptr)
      : restatement_(outer.model, frame, pinning, outer.workers),
        instance_(restatement_, outer.options, outer.workers),
        context_{instance_.model, outer.options, instance_.scanner,
                 outer.workers,   outer.monitor, outer.judge},
        strategy_(context_, freedom, memory_),
        outer_translation_(outer.monitor.translation()),
        outer_constant_(outer.monitor.constant()) {
    Monitor<T>& monitor = outer.monitor;
    monitor.say("restating with lengths times %.0e%s%s", double(restatement_.length()),
                frame.whitening ? ", whitened" : "", pinning ? ", large multipliers settled" : "");
    monitor.translation() = [this](const Candidate<T>& point) {
      restatement_.lift(lifted_ = point);
      return outer_translation_ ? outer_translation_(lifted_) : lifted_.x.view();
    };
    monitor.constant() = double(restatement_.constant());
    outer.judge.change_frame(&restatement_);
  }

  RestatedStage(const RestatedStage&) = delete;
  RestatedStage& operator=(const RestatedStage&) = delete;
  RestatedStage(RestatedStage&&) = delete;
  RestatedStage& operator=(RestatedStage&&) = delete;

  ~RestatedStage() {
    context_.judge.change_frame(nullptr);
    context_.monitor.translation() = std::move(outer_translation_);
    context_.monitor.constant() = outer_constant_;
  }

  Strategy<T>& strategy() { return strategy_; }

  /// For a frame whose origin is the solution that `last` holds.
  void resume_from_origin(const Memory<T>& last) {
    memory_.solution = last.solution;
    restatement_.lower_from_origin(memory_.solution);
    memory_.rows = last.rows;
    strategy_.resume();
  }

  /// The rows of the caller's G that the last method held.
  void remember_pool(Buffer<Index>& rows) const {
    rows.clear();
    for (const Index row : memory_.rows) {
      if (row < instance_.model.m() - instance_.model.bound_rows) rows.push_back(row);
    }
  }

 private:
  Restatement<T> restatement_;
  Instance<T> instance_;
  Memory<T> memory_;
  Context<T> context_;
  Strategy<T> strategy_;
  Candidate<T> lifted_;
  typename Monitor<T>::Translation outer_translation_;
  double outer_constant_;
};

}  // namespace tallqp::detail
