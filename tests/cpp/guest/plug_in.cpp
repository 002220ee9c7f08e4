// A shared library that uses the threads and the pooled work space, as a solve does.

#include "thalweg/runtime/buffer.hpp"
#include "thalweg/runtime/threads.hpp"

/// Runs a loop with this `threads` option, and returns the size of the team that shared it.
extern "C" __attribute__((visibility("default"))) int share_a_loop(int threads) {
  using namespace thalweg::detail;
  const ThreadLimit limit(threads);
  int size = 1;
  with_team([&] {
    if (threading().team != nullptr) size = threading().team->size();
    parallel_for(64, work_for_new_team, [](thalweg::Index) { Buffer<double>(10'000, 1.0); });
  });
  return size;
}
