#pragma once

// The threads behind a team: starting them, keeping them, and replacing them after a fork.

#include <memory>
#include <thread>

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

#include "thalweg/runtime/block_pool.hpp"
#include "thalweg/runtime/openmp.hpp"
#include "thalweg/runtime/team.hpp"
#include "thalweg/runtime/thread_limit.hpp"

namespace thalweg::detail {

/// The team that one thread leads. Its members start on first use, sleep between uses, and end when
/// the leader does. Nobody waits for them to start or to end.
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
    [[maybe_unused]] const SerialOpenMp serial;
    body(&team);
  }

  ~ThreadPool() {
    is_unavailable() = true;
    stop_workers();
  }

 private:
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
    [[maybe_unused]] const SerialOpenMp serial;
    PooledCall::is_under_way() = true;  // A worker runs only during a call of the leader.
    threading() = {1, nullptr, true};
    team.serve(member);
  }

  Team& team_of(int size) {
    if (team_ && team_->size() == size && process_ == this_process()) return *team_;
    stop_workers();
    team_ = std::make_shared<Team>(size);
    process_ = this_process();
    // If the system allows no more threads, those present take over the shares of the others.
    exception_from([&] {
      for (int member = 1; member < size; ++member)
        std::thread([team = team_, member] { serve(*team, member); }).detach();
    });
    return *team_;
  }

  /// The child of a fork has no workers, and the team's lock may be held, so it must not touch
  /// the team. The workers' references keep it from being destroyed.
  void stop_workers() {
    if (team_ && process_ == this_process()) team_->stop();
    team_.reset();
  }

  std::shared_ptr<Team> team_;
  long process_ = 0;
};

}  // namespace thalweg::detail
