#pragma once

// Letting go of the GIL, and surviving an interpreter that exits meanwhile.

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

#ifdef __GLIBCXX__
#include <cxxabi.h>
#endif

#include "thalweg/core/types.hpp"

namespace thalweg::python {

/// Needs no GIL.
inline bool is_interpreter_exiting() {
#if PY_VERSION_HEX >= 0x030D0000
  return Py_IsFinalizing() != 0;
#else
  return _Py_IsFinalizing() != 0;
#endif
}

[[noreturn]] inline void halt_this_thread() {
  for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
}

/// Wraps whatever may wait for the GIL, as any Python code may.
///
/// Once the interpreter is exiting, Python before 3.14 ends a daemon thread that asks for the GIL
/// by unwinding its stack. Destructors would then free Python's objects without the GIL, or abort
/// the process. This halts the thread where it is instead, as later versions do.
template <class Body>
auto halting_at_exit(const Body& body) {
#ifdef __GLIBCXX__
  try {
    return body();
  } catch (const abi::__forced_unwind&) {
    halt_this_thread();
  }
#else
  return body();
#endif
}

/// pybind11's own guards look up the thread's state, which an exiting interpreter has freed.
class ReleasedGil : detail::Pinned {
 public:
  ReleasedGil() : state_(PyEval_SaveThread()) {}
  ~ReleasedGil() { acquire(); }

  /// Python's test is always true in a process with subinterpreters, so the states are compared.
  [[nodiscard]] bool is_regained() const {
    return pybind11::detail::get_thread_state_unchecked() == state_;
  }

  /// Holds the GIL again within a scope.
  class Regained : detail::Pinned {
   public:
    explicit Regained(const ReleasedGil& released) { released.acquire(); }
    ~Regained() { PyEval_SaveThread(); }
  };

 private:
  void acquire() const {
    halting_at_exit([this] { PyEval_RestoreThread(state_); });
  }

  PyThreadState* state_;
};

}  // namespace thalweg::python
