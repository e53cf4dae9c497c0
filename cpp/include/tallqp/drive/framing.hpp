// The frames that a problem is tried in, and their order. Most problems need only their own.
#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "tallqp/drive/restated_stage.hpp"

namespace tallqp::detail {

template <class T>
class Framing {
 public:
  Framing(Context<T>& context, Freedom freedom, Memory<T>& memory)
      : context_(context),
        model_(context.model),
        judge_(context.judge),
        freedom_(freedom),
        memory_(memory),
        plain_(context, freedom, memory) {}

  /// Tries to get from the remembered solution to this problem's. True if that settles it.
  bool resume() {
    if (memory_.frame.is_plain()) {
      plain_.resume();
    } else {
      frame_ = memory_.frame;
      frame_.origin = memory_.solution.x;
      enter();
      stage_->resume_from_origin(memory_);
    }
    look_closer();
    return conclude();
  }

  /// `x0` is a point in the caller's units, or empty. The outcome is with the judge.
  void run(VectorView<T> x0) {
    memory_.frame = {};
    if (plain_.try_shortcuts()) return;
    Buffer<T> guess;
    if (!x0.empty()) guess = x0.vector().array() / model_.column_scale.array();
    if (context_.may_reframe) choose_frame(x0);
    if (frame_.is_plain()) {
      plain_.lead(guess);
    } else {
      enter().start(x0.empty() ? Buffer<T>() : Buffer<T>(model_.n(), T(0)));
    }
    look_closer();
    if (!settled()) {
      frame_.is_plain() ? plain_.recover(guess)
                        : (stage_ ? stage_->strategy() : enter()).recover({});
      look_closer();
    }
    if (conclude() || frame_.is_plain() || context_.options.method != Method::automatic) return;
    // The sample that chose the frame may have misled.
    context_.may_reframe = false;
    if (!plain_.lead(guess)) plain_.recover(guess);
  }

 private:
  bool settled() const { return judge_.verdict().has_value(); }

  Strategy<T>& enter() {
    stage_.reset();
    memory_.active_set.reset();
    stage_ = std::make_unique<RestatedStage<T>>(context_, freedom_, frame_);
    return stage_->strategy();
  }

  void choose_frame(VectorView<T> x0) {
    Workers& workers = context_.workers;
    WeakDirections<T> weak = find_weak_directions(model_, true, workers);
    frame_.whitening = choose_whitening(model_, weak, workers);
    if (frame_.whitening) {
      // Least squares needs the better basis as much as any method does.
      const Restatement<T> whitened(model_, frame_, nullptr, workers);
      const Instance<T> instance(whitened, context_.options, workers);
      weak = find_weak_directions(instance.model, true, workers);
      choose_origin(instance.model, weak, frame_);
      if (!frame_.origin.empty()) whitened.lift_direction(frame_.origin);
    } else {
      choose_origin(model_, weak, frame_);
    }
    if (x0.empty() || frame_.is_plain()) return;
    // As the origin, a starting point needs no transforming, so a feasible one stays feasible.
    const auto start = x0.vector().array();
    if (!frame_.origin.empty() && !frame_.whitening) {
      frame_.length += max_abs((start - frame_.origin.array()) / model_.column_scale.array());
    }
    frame_.origin = start;
  }

  /// Starts again from a point that a method could not improve, with what is large taken out:
  /// the point itself, and once the frame is fine enough, its large multipliers too.
  void look_closer() {
    // Each look gains three digits or more, so a double has room for no more.
    constexpr int most_looks = 5;
    while (!settled() && context_.may_reframe && looks_ < most_looks) {
      const std::optional<Shortfall<T>> pending = std::exchange(judge_.shortfall(), std::nullopt);
      if (!pending) break;
      ++looks_;
      const Shortfall<T>& shortfall = *pending;
      const Frame<T> closer{shortfall.point.x, shortfall.detail, frame_.whitening};
      if (shortfall.is_too_fine) {
        frame_ = closer;
        enter().start({});
        continue;
      }
      const T before = judge_.quality().worst();
      leave();
      {
        const Pinning<T> pinning(model_, shortfall.point, context_.workers.watch());
        RestatedStage<T>(context_, freedom_, closer, &pinning).strategy().start({});
      }
      if (!(judge_.quality().worst() < before / 10)) break;
    }
    judge_.shortfall().reset();
    if (!settled()) judge_.grant_held_optimum();
  }

  /// Returns to the caller's frame.
  void leave() {
    if (stage_) stage_->remember_pool(memory_.rows);
    stage_.reset();
  }

  /// Keeps what the next solve can start from.
  bool conclude() {
    leave();
    if (settled()) memory_.frame = frame_;
    return settled();
  }

  Context<T>& context_;
  const Model<T>& model_;
  Judge<T>& judge_;
  Freedom freedom_;
  Memory<T>& memory_;
  Strategy<T> plain_;
  Frame<T> frame_;
  std::unique_ptr<RestatedStage<T>> stage_;  // In frame_, if any. One stage lives at a time.
  int looks_ = 0;
};

}  // namespace tallqp::detail
