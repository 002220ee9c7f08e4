#pragma once

// Parallel loops and sums whose results do not depend on the number of threads.

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>

#include "thalweg/core/limits.hpp"
#include "thalweg/runtime/cgroup.hpp"
#include "thalweg/runtime/thread_limit.hpp"
#include "thalweg/runtime/thread_pool.hpp"

namespace thalweg {
namespace detail {

/// More threads than the CPU quota pays for would use it up early in each period, and then all be
/// stopped. The files are read once, and without a lock that a fork could leave held.
THALWEG_DETAIL_OUT_OF_LINE inline int threads_within_quota() {
  static std::atomic<int> known{0};
  if (known.load() == 0)
    known.store(
        static_cast<int>(std::min<double>(std::ceil(ControlGroups().processors()), max_threads)));
  return known.load();
}

}  // namespace detail

/// The threads that a large problem uses by default: OMP_NUM_THREADS, capped by the CPU affinity
/// and by the CPU quota of the process's control group.
inline int default_threads() {
  const int wanted = detail::openmp_default_threads();
  return wanted > 1 ? std::min(wanted, detail::threads_within_quota()) : 1;
}

namespace detail {

/// Work is counted in entries read. Threads are worth using from the first size if they stay awake
/// for many loops, and from the second if they must be woken for one.
inline constexpr Index work_for_kept_team = 30'000;
inline constexpr Index work_for_new_team = 400'000;

/// Runs `body` on this thread, with its team awake to share the loops inside. User code must not
/// run inside: its own OpenMP regions would be serial.
THALWEG_DETAIL_OUT_OF_LINE inline void with_team(FunctionRef<void()> body) {
  const PooledCall call;
  Threading& state = threading();
  if (state.team != nullptr || state.limit == 1) return body();
  const int size = openmp_allowed_threads(state.limit > 0 ? state.limit : default_threads());
  if (size == 1) return body();
  ThreadPool::lend(size, [&](Team* team) {
    const ScopedValue<Team*> joined(state.team, team);
    body();
  });
}

/// The same, if the typical loop in `body` is long enough to share.
inline void with_team_for(Index work, FunctionRef<void()> body) {
  if (work >= work_for_kept_team) {
    with_team(body);
  } else {
    body();
  }
}

THALWEG_DETAIL_OUT_OF_LINE inline void run_tasks(Index count, Index work, Team::Task task) {
  allow_interrupt(work);
  const auto run = [&] {
    Threading& state = threading();
    Team* team = state.team;
    const ScopedValue<Threading> loops_inside_are_serial(state, {1, nullptr, true});
    const auto polled = [task, share = work / count](Index i) {
      allow_interrupt(share);
      task(i);
    };
    const Team::Task chosen = work > 10'000'000 ? Team::Task(polled) : task;
    if (team != nullptr) {
      team->run(count, chosen);
    } else {
      for (Index i = 0; i < count; ++i) chosen(i);
    }
  };
  if (work >= work_for_new_team) {
    with_team(run);
  } else {
    run();
  }
}

/// Runs task(0) ... task(count - 1) in any order. `count` must never depend on the number of
/// threads: that is what makes results the same to the bit.
template <class Task>
void parallel_for(Index count, Index work, const Task& task) {
  if (count == 1) {
    task(Index{0});
  } else if (count > 1) {
    run_tasks(count, work, task);
  }
}

inline constexpr Index max_parts = 128;

/// A power of two, so that the usual numbers of threads get equal shares.
inline Index part_count(Index work, Index least_work) {
  Index parts = 1;
  while (parts < max_parts && work >= 2 * parts * least_work) parts *= 2;
  return parts;
}

/// Splits [0, size) into equal ranges that start on cache lines.
class EvenParts {
 public:
  explicit EvenParts(Index size, Index least_length = 1024)
      : size_(size),
        count_(part_count(size, least_length)),
        length_(count_ == 1 ? size : round_up(ceil_div(size, count_), 16)) {}

  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index operator[](Index part) const { return std::min(part * length_, size_); }

 private:
  Index size_;
  Index count_;
  Index length_;
};

/// Calls body(begin, end) on ranges that cover [0, size).
template <class Body>
void parallel_ranges(Index size, Index work, const Body& body) {
  const EvenParts parts(size);
  parallel_for(parts.count(), work, [&](Index part) { body(parts[part], parts[part + 1]); });
}

inline void accumulate(double& total, double term) { total += term; }

template <std::size_t Count>
void accumulate(std::array<double, Count>& total, const std::array<double, Count>& term) {
  for (std::size_t k = 0; k < Count; ++k) total[k] += term[k];
}

/// Folds the results of term(0) ... term(count - 1) in that order, whoever computed them.
template <class Term, class Fold>
auto parallel_fold(Index count, Index work, const Term& term, const Fold& fold) {
  if (count == 1) return term(Index{0});
  std::array<decltype(term(Index{0})), max_parts> terms;
  run_tasks(count, work, [&](Index part) { terms[part] = term(part); });
  auto total = terms[0];
  for (Index part = 1; part < count; ++part) fold(total, terms[part]);
  return total;
}

template <class Term>
auto parallel_sum(Index count, Index work, const Term& term) {
  return parallel_fold(count, work, term,
                       [](auto& total, const auto& next) { accumulate(total, next); });
}

/// For arrays, the largest of each entry.
template <class Term>
auto parallel_max(Index count, Index work, const Term& term) {
  return parallel_fold(count, work, term, [](auto& most, const auto& next) {
    if constexpr (std::is_scalar_v<decltype(term(0))>) {
      most = std::max(most, next);
    } else {
      for (std::size_t k = 0; k < most.size(); ++k) most[k] = std::max(most[k], next[k]);
    }
  });
}

}  // namespace detail
}  // namespace thalweg
