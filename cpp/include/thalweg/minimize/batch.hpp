#pragma once

// Runs independent minimisations across threads.

#include <algorithm>

#include "thalweg/core/function_ref.hpp"
#include "thalweg/minimize/options.hpp"
#include "thalweg/runtime/threads.hpp"

namespace thalweg::detail {

/// Calls solve(k) for each of `count` independent problems, across threads. Each stays on one
/// thread.
inline void for_each_problem(Index count, const MinimizeSettings& settings,
                             FunctionRef<void(Index)> solve) {
  validate(settings);
  const ThreadLimit limit(settings.threads);
  // Small tasks, because the problems may differ widely in cost.
  constexpr Index most_tasks = 4096;
  const Index tasks = std::min(count, most_tasks);
  parallel_for(tasks, work_for_new_team, [&](Index task) {
    for (Index k = count * task / tasks; k < count * (task + 1) / tasks; ++k) solve(k);
  });
}

}  // namespace thalweg::detail
