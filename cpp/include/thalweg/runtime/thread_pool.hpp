#pragma once

// The threads behind a team: starting them, keeping them, and replacing them after a fork.

#include <memory>
#include <thread>
#include <vector>

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

#include "thalweg/runtime/block_pool.hpp"
#include "thalweg/runtime/openmp.hpp"
#include "thalweg/runtime/quiet_thread.hpp"
#include "thalweg/runtime/team.hpp"
#include "thalweg/runtime/thread_limit.hpp"

namespace thalweg::detail {

/// The team that one thread leads. Its members start on first use, sleep between uses, and end when
/// the leader does. Except on Windows it waits for that, since a shared library stays loaded only
/// until its thread-local objects have been destroyed.
class ThreadPool : Pinned {
 public:
  /// Runs `body` with this thread's team. That is null if the team is in use further up the stack,
  /// or if the thread is ending and has stopped it.
  static void lend(int size, FunctionRef<void(Team*)> body) {
    if (is_unavailable()) return body(nullptr);
    const ScopedValue<bool> lent(is_unavailable(), true);
    static thread_local ThreadPool pool;
    Team& team = pool.team_of(size);
    const Team::BusyPeriod busy(team);
    const SerialOpenMp serial;
    body(&team);
  }

  ~ThreadPool() {
    // A task that calls exit() ends the leader while the workers may be anywhere in their own.
    if (std::exchange(is_unavailable(), true)) abandon_workers();
    stop_workers();
  }

 private:
  struct Workers {
    std::shared_ptr<Team> team;
    std::vector<std::thread> threads;
    long process = this_process();
  };

  ThreadPool() = default;

  static bool& is_unavailable() {
    static thread_local bool flag = false;
    return flag;
  }

  static long this_process() {
#if __has_include(<unistd.h>)
    return getpid();
#else
    return 0;
#endif
  }

  static void serve(Team& team, int member) {
    use_all_openmp_places();
    const SerialOpenMp serial;
    PooledCall::is_under_way() = true;  // A worker runs only during a call of the leader.
    threading() = {1, nullptr, true};
    team.serve(member);
  }

  Team& team_of(int size) {
    if (workers_ && workers_->team->size() == size && workers_->process == this_process())
      return *workers_->team;
    stop_workers();
    workers_ = std::make_unique<Workers>();
    const auto team = workers_->team = std::make_shared<Team>(size);
    // If the system allows no more threads, those present take over the shares of the others.
    exception_from([&] {
      workers_->threads.reserve(static_cast<std::size_t>(size));
      for (int member = 1; member < size; ++member)
        workers_->threads.push_back(start_quiet_thread([team, member] { serve(*team, member); }));
    });
    return *team;
  }

  void stop_workers() {
    // The child of a fork has no workers, and the team's lock may be held.
    if (workers_ && workers_->process != this_process()) abandon_workers();
    if (!workers_) return;
    workers_->team->stop();
    for (std::thread& thread : workers_->threads) {
#ifdef _WIN32  // An ending thread holds the loader's lock, which the workers need in order to end.
      thread.detach();
#else
      thread.join();
#endif
    }
    workers_.reset();
  }

  void abandon_workers() { [[maybe_unused]] const Workers* never_freed = workers_.release(); }

  std::unique_ptr<Workers> workers_;
};

}  // namespace thalweg::detail
