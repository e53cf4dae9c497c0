// Leaving and entering the Python interpreter, safely even while it shuts down.
//
// Before Python 3.14, a daemon thread that asks for the GIL during shutdown is ended by
// pthread_exit. That unwinds its stack, which C++ cannot survive, so such a thread sleeps instead.
#pragma once

#include <pybind11/pybind11.h>

#include <atomic>
#include <chrono>
#include <new>
#include <thread>
#include <utility>

#if __has_include(<pthread.h>)
#include <pthread.h>
#endif

#include "tallqp/errors.hpp"

namespace tallqp::python {

namespace py = pybind11;

inline bool is_shutting_down() {
#if PY_VERSION_HEX >= 0x030D0000
  return Py_IsFinalizing() != 0;
#else
  return _Py_IsFinalizing() != 0;
#endif
}

/// Calls a function of Python's C interface, which throws nothing, so any unwinding is the end.
template <class Call>
auto or_sleep_for_ever(const Call& call) {
  struct Net {
    bool returned = false;

    ~Net() {
      while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } net;
  auto value = call();
  net.returned = true;
  return value;
}

/// How many threads are inside the solver without the GIL.
inline std::atomic<int>& threads_at_work() {
  static std::atomic<int> count{0};
  return count;
}

/// While it lives, this thread does not hold the GIL, except under a `Gil`.
class NoGil {
 public:
  NoGil() { leave(); }
  NoGil(const NoGil&) = delete;
  NoGil& operator=(const NoGil&) = delete;
  NoGil(NoGil&&) = delete;
  NoGil& operator=(NoGil&&) = delete;
  ~NoGil() { enter(); }

 private:
  friend class Gil;

  static PyThreadState*& state() {
    thread_local PyThreadState* saved = nullptr;
    return saved;
  }

  static void leave() {
    ++threads_at_work();
    state() = PyEval_SaveThread();
  }

  static void enter() {
    --threads_at_work();
    or_sleep_for_ever([] {
      PyEval_RestoreThread(state());
      return true;
    });
  }
};

/// Takes the GIL back for a while, on the thread that called the solver.
class Gil {
 public:
  Gil() { NoGil::enter(); }
  Gil(const Gil&) = delete;
  Gil& operator=(const Gil&) = delete;
  Gil(Gil&&) = delete;
  Gil& operator=(Gil&&) = delete;
  ~Gil() { NoGil::leave(); }
};

/// Runs Python's signal handlers now and then; taking the GIL at every poll would be slow.
class SignalCheck {
  using Clock = std::chrono::steady_clock;

 public:
  bool operator()() {
    if (is_shutting_down()) return true;
    const Clock::time_point now = Clock::now();
    // The first poll only starts the clock, so a short solve never takes the GIL.
    if (next_ != Clock::time_point() && now < next_) return false;
    if (std::exchange(next_, now + std::chrono::milliseconds(50)) == Clock::time_point())
      return false;
    const Gil gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    return false;
  }

 private:
  Clock::time_point next_;
};

/// Calls `work` without the GIL. The arguments are made while it is still held.
template <class Work, class... Arguments>
auto released(const Work& work, Arguments&&... arguments) {
  const NoGil release;
  try {
    return std::invoke(work, std::forward<Arguments>(arguments)...);
  } catch (const std::bad_alloc&) {
    throw TooLarge("the solver ran out of memory");
  }
}

/// Calls Python code, which may give up the GIL and ask for it again.
template <class... Arguments>
py::object call(py::handle function, Arguments&&... arguments) {
  const py::tuple packed = py::make_tuple(std::forward<Arguments>(arguments)...);
  PyObject* value =
      or_sleep_for_ever([&] { return PyObject_CallObject(function.ptr(), packed.ptr()); });
  if (value == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(value);
}

/// The BLAS frees its buffers when the process exits, so running solves must have stopped by then.
/// They do at their next poll.
inline void wait_for_solves_at_exit() {
  Py_AtExit([] {
    constexpr int most_milliseconds = 2000;  // A hook that hangs must not hang the exit.
    for (int waited = 0; threads_at_work() > 0 && waited < most_milliseconds; ++waited) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  });
#if __has_include(<pthread.h>)
  pthread_atfork(nullptr, nullptr, [] { threads_at_work() = 0; });
#endif
}

}  // namespace tallqp::python
