#pragma once

// Starts a thread that takes none of the program's signals.

#include <csignal>
#include <initializer_list>
#include <thread>
#include <utility>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

#if defined(__unix__) || defined(__APPLE__)

/// Blocks signals in this thread until the end of the scope. Those of faults are left for the
/// program's crash handler, and SIGPROF for its profiler.
class BlockedSignals : Pinned {
 public:
  BlockedSignals() {
    sigset_t blocked;
    sigfillset(&blocked);
    for (const int kept : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS, SIGPROF})
      sigdelset(&blocked, kept);
    pthread_sigmask(SIG_BLOCK, &blocked, &saved_);
  }
  ~BlockedSignals() { pthread_sigmask(SIG_SETMASK, &saved_, nullptr); }

 private:
  sigset_t saved_{};
};

#else

class BlockedSignals : Pinned {};

#endif

/// A signal to the process goes to any thread that does not block it. A new thread inherits its
/// mask, so there is no moment at which it could take one.
template <class Body>
std::thread start_quiet_thread(Body body) {
  [[maybe_unused]] const BlockedSignals blocked;
  return std::thread(std::move(body));
}

}  // namespace thalweg::detail
