// The frames that a problem is tried in, and their order. Most problems need only their own.
#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "tallqp/drive/strategy.hpp"
#include "tallqp/prepare/restatement.hpp"

namespace tallqp::detail {

/// While it lives, the judge and the monitor take points in its frame.
template <class T>
class RestatedStage {
 public:
  RestatedStage(Context<T>& outer, Freedom freedom, const Frame<T>& frame)
      : restatement_(outer.model, frame, outer.workers),
        instance_(restatement_.problem(), restatement_.hessian(), restatement_.column_scale(),
                  outer.options, outer.workers),
        context_{instance_.model, outer.options, instance_.scanner,
                 outer.workers,   outer.monitor, outer.judge},
        strategy_(context_, freedom, memory),
        translation_(outer.monitor.translation()) {
    instance_.model.convex = outer.model.convex;
    instance_.model.bound_rows = restatement_.bound_rows();
    Monitor<T>& monitor = outer.monitor;
    monitor.say("restating: lengths times %.1e%s", double(restatement_.length()),
                frame.whitening ? ", whitened" : "");
    monitor.translation() = [this](const Candidate<T>& point) {
      restatement_.lift(lifted_ = point);
      return translation_ ? translation_(lifted_) : lifted_.x.view();
    };
    constant_ = std::exchange(monitor.constant(), double(restatement_.constant()));
    outer.judge.change_frame(&restatement_);
  }

  RestatedStage(const RestatedStage&) = delete;
  RestatedStage& operator=(const RestatedStage&) = delete;
  RestatedStage(RestatedStage&&) = delete;
  RestatedStage& operator=(RestatedStage&&) = delete;

  ~RestatedStage() {
    context_.judge.change_frame(nullptr);
    context_.monitor.translation() = std::move(translation_);
    context_.monitor.constant() = constant_;
  }

  Strategy<T>& strategy() { return strategy_; }
  const Restatement<T>& restatement() const { return restatement_; }

  Memory<T> memory;

 private:
  Restatement<T> restatement_;
  Instance<T> instance_;
  Context<T> context_;
  Strategy<T> strategy_;
  typename Monitor<T>::Translation translation_;
  Candidate<T> lifted_;
  double constant_ = 0;
};

template <class T>
class Framing {
 public:
  Framing(Context<T>& context, Freedom freedom, Memory<T>& memory)
      : context_(context),
        judge_(context.judge),
        freedom_(freedom),
        memory_(memory),
        plain_(context, freedom, memory) {}

  /// Tries to get from the remembered solution to this problem's. True if that settles it.
  bool resume() {
    if (memory_.frame.is_plain()) return plain_.resume();
    Frame<T> frame = memory_.frame;
    frame.origin = memory_.solution.x;
    Strategy<T>& strategy = enter(frame);
    Memory<T>& memory = stage_->memory;
    memory.solution = memory_.solution;
    stage_->restatement().lower_from_origin(memory.solution);
    memory.rows = memory_.rows;
    strategy.resume();
    return conclude();
  }

  /// `x0` is a point in the caller's units, or empty. The outcome is with the judge.
  void run(VectorView<T> x0) {
    const Model<T>& model = context_.model;
    Buffer<T> guess;
    if (!x0.empty()) guess = x0.vector().array() / model.column_scale.array();
    memory_.frame = {};
    if (plain_.try_shortcuts()) return;
    if (context_.may_reframe) frame_ = choose_frame(model, context_.workers);
    if (frame_.is_plain()) {
      plain_.lead(guess);
    } else {
      start_in_chosen_frame(x0);
    }
    look_closer();
    if (!settled()) (stage_ ? stage_->strategy() : plain_).recover(stage_ ? Buffer<T>() : guess);
    look_closer();
    const bool was_restated = stage_ != nullptr;
    if (conclude() || !was_restated || context_.options.method != Method::automatic) return;
    // The sample that chose the frame may have misled.
    if (!plain_.lead(guess)) plain_.recover(guess);
  }

 private:
  bool settled() const { return judge_.verdict().has_value(); }

  Strategy<T>& enter(const Frame<T>& frame) {
    frame_ = frame;
    stage_.reset();
    memory_.active_set.reset();
    judge_.shortfall().reset();
    stage_ = std::make_unique<RestatedStage<T>>(context_, freedom_, frame_);
    return stage_->strategy();
  }

  void start_in_chosen_frame(VectorView<T> x0) {
    const Model<T>& model = context_.model;
    Buffer<T> guess;
    if (!x0.empty()) {
      // As the origin, a starting point needs no transforming, so a feasible one stays feasible.
      const auto start = x0.vector().array();
      if (!frame_.origin.empty()) {
        frame_.length += max_abs((start - frame_.origin.array()) / model.column_scale.array());
      }
      frame_.origin = start;
      guess.assign(model.n(), T(0));
    }
    Strategy<T>& strategy = enter(frame_);
    if (!strategy.try_shortcuts()) strategy.lead(guess);
  }

  /// Moves the origin to a point that fell short on a scale too fine for its frame, and starts
  /// again on that scale.
  void look_closer() {
    // Each look gains four digits or more, so a double has room for no more.
    constexpr int most_looks = 4;
    while (!settled() && judge_.shortfall() && context_.may_reframe && looks_++ < most_looks) {
      Strategy<T>& strategy =
          enter({judge_.shortfall()->x, judge_.shortfall()->detail, frame_.whitening});
      if (!strategy.try_shortcuts()) strategy.lead({});
    }
  }

  /// Returns to the caller's frame, and keeps what the next solve can start from.
  bool conclude() {
    if (stage_ && settled()) {
      memory_.frame = frame_;
      memory_.rows.clear();
      for (const Index row : stage_->memory.rows) {
        if (row < context_.model.m()) memory_.rows.push_back(row);
      }
    }
    stage_.reset();
    return settled();
  }

  Context<T>& context_;
  Judge<T>& judge_;
  Freedom freedom_;
  Memory<T>& memory_;
  Strategy<T> plain_;
  Frame<T> frame_;
  std::unique_ptr<RestatedStage<T>> stage_;
  int looks_ = 0;
};

}  // namespace tallqp::detail
