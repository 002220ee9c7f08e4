// Threads, forks, pooled work space and the limits of control groups.

#include "thalweg/runtime/threads.hpp"

#include <doctest/doctest.h>

#include <Eigen/Core>
#include <cfenv>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <functional>
#include <string>

#include "thalweg/runtime/buffer.hpp"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif
#ifdef __linux__
#include <sys/wait.h>
#include <unistd.h>
#endif

using namespace thalweg;
using namespace thalweg::detail;

TEST_SUITE_BEGIN("threads");

#if defined(_OPENMP) || defined(THALWEG_USE_THREADS)
namespace {

/// Each task waits for the other, so this returns only if two threads take part.
void meet_in_two_tasks(const std::function<void(Index)>& body = [](Index) {}) {
  const ThreadLimit limit(2);
  std::atomic<int> arrived{0};
  parallel_for(2, work_for_new_team, [&](Index task) {
    body(task);
    ++arrived;
    while (arrived < 2) std::this_thread::yield();
  });
}

[[maybe_unused]] bool gets_a_team() {
  bool has_team = false;
  with_team([&] { has_team = threading().team != nullptr; });
  return has_team;
}

}  // namespace

TEST_CASE("workers round as their leader does") {
  for (const int mode : {FE_TONEAREST, FE_UPWARD, FE_TOWARDZERO, FE_TONEAREST}) {
    std::array<int, 2> seen{};
    std::fesetround(mode);
    meet_in_two_tasks([&](Index task) { seen[task] = std::fegetround(); });
    CHECK(seen == std::array{mode, mode});
  }
}

#ifdef __SSE2__
TEST_CASE("workers flush subnormal numbers if their leader does") {
  const volatile double least = std::numeric_limits<double>::min();
  for (const unsigned mode : {_MM_FLUSH_ZERO_OFF, _MM_FLUSH_ZERO_ON, _MM_FLUSH_ZERO_OFF}) {
    std::array<bool, 2> flushes{};
    _MM_SET_FLUSH_ZERO_MODE(mode);
    meet_in_two_tasks([&](Index task) { flushes[task] = least / 3 == 0; });
    CHECK(flushes[0] == (mode == _MM_FLUSH_ZERO_ON));
    CHECK(flushes[1] == flushes[0]);
  }
}
#endif

#ifdef __linux__
TEST_CASE("workers block the program's signals, and the leader keeps its mask") {
  const auto is_blocked = [](int signal) {
    sigset_t mask;
    pthread_sigmask(SIG_BLOCK, nullptr, &mask);
    return sigismember(&mask, signal) == 1;
  };
  const std::thread::id leader = std::this_thread::get_id();
  std::atomic<int> wrong{0};
  meet_in_two_tasks([&](Index /*task*/) {
    const bool is_worker = std::this_thread::get_id() != leader;
    for (const int signal : {SIGINT, SIGTERM, SIGALRM, SIGCHLD, SIGUSR1})
      wrong += is_blocked(signal) != is_worker ? 1 : 0;
    wrong += is_blocked(SIGSEGV) ? 1 : 0;
  });
  CHECK(wrong == 0);
}

TEST_CASE("OMP_NUM_THREADS may be a list, and anything but a count is no limit") {
  const auto count = [](const char* text) {
    setenv("THALWEG_TEST_COUNT", text, 1);
    return count_in_environment("THALWEG_TEST_COUNT");
  };
  CHECK(count("3") == 3);
  CHECK(count(" 4,2") == 4);
  for (const char* text : {"", "0", "-2", "many", "99999999999999999999"})
    CHECK(count(text) > max_threads);
}
#endif

#ifdef _OPENMP
TEST_CASE("OpenMP's settings are obeyed, and left as they were") {
  const int before = omp_get_max_threads();
  meet_in_two_tasks();
  CHECK(omp_get_max_threads() == before);
  omp_set_num_threads(1);
  CHECK_FALSE(gets_a_team());
  omp_set_num_threads(before);

  std::atomic<int> teams{0};
#pragma omp parallel num_threads(2)
  {
    const ThreadLimit limit(2);
    if (gets_a_team()) ++teams;
  }
  CHECK(teams == 0);

  const ThreadLimit limit(3);
  std::atomic<int> members{0};
  parallel_for(40, work_for_new_team, [&](Index /*task*/) {
#pragma omp parallel
    ++members;
  });
  CHECK(members == 40);
}
#endif

#ifdef __linux__
TEST_CASE("a forked child gets threads, whatever its parent did") {
  const auto child_finishes = [] {
    const pid_t child = fork();
    if (child == 0) {
      constexpr unsigned seconds_allowed = 30;
      alarm(seconds_allowed);
      meet_in_two_tasks();
      _exit(0);
    }
    int status = -1;
    waitpid(child, &status, 0);
    return status == 0;
  };
  const Eigen::MatrixXd ones = Eigen::MatrixXd::Ones(200, 200);
  CHECK(Eigen::MatrixXd(ones * ones)(0, 0) == 200);
  CHECK(child_finishes());
  meet_in_two_tasks();
  CHECK(child_finishes());
}
#endif
#endif

#ifndef __SANITIZE_ADDRESS__
TEST_CASE("the pool reuses blocks, and lets go after a large call") {
  constexpr std::size_t modest = 100'000;
  constexpr std::size_t large = 2 * BlockPool::most_kept_between_calls;
  BlockPool pool;
  const MemoryBlock first = pool.take(modest);
  pool.give_back(first, false);
  pool.end_call();
  CHECK(pool.kept_bytes() == modest);
  const MemoryBlock half = pool.take(modest / 2);
  const MemoryBlock second = pool.take(modest - 1);
  CHECK(half.start != first.start);
  CHECK(second.start == first.start);

  pool.give_back(pool.take(large), true);
  CHECK(pool.kept_bytes() == large);
  const MemoryBlock head = pool.take(large / 4);
  if (is_mapped(large)) CHECK(pool.kept_bytes() == large - large / 4);
  pool.give_back(head, true);
  pool.give_back(pool.take(large), true);
  pool.end_call();
  pool.give_back(second, false);
  pool.give_back(half, false);
  CHECK(pool.kept_bytes() == 0);

  pool.give_back(pool.take(large), false);
  CHECK(pool.kept_bytes() == 0);
}
#endif

TEST_CASE("threads never share a buffer") {
  const ThreadLimit limit(4);
  std::atomic<int> spoilt{0};
  parallel_for(4000, work_for_new_team, [&](Index task) {
    const Buffer<Index> own(1000 + task % 7, task);
    if (std::count(own.begin(), own.end(), task) != own.size()) ++spoilt;
  });
  CHECK(spoilt == 0);
}

#ifdef __linux__
TEST_CASE("the limits of a control group and of its ancestors") {
  namespace fs = std::filesystem;
  const fs::path root = fs::temp_directory_path() / ("thalweg-cgroup-" + std::to_string(getpid()));
  const auto write = [&](const char* path, const char* text) {
    fs::create_directories((root / path).parent_path());
    std::ofstream(root / path) << text << '\n';
  };
  const ControlGroups groups(root.string());

  SUBCASE("none") {
    CHECK(groups.processors() == infinity);
    CHECK(groups.memory() == infinity);
  }
  SUBCASE("version 2") {
    write("proc/self/cgroup", "0::/jobs/job:7/step");
    write("proc/self/mountinfo", "30 23 0:26 / /my\\040groups rw shared:4 - cgroup2 cgroup2 rw");
    write("my groups/jobs/cpu.max", "150000 100000");
    write("my groups/jobs/memory.max", "9000");
    write("my groups/jobs/job:7/cpu.max", "400000 100000");
    write("my groups/jobs/job:7/memory.max", "5000");
    write("my groups/jobs/job:7/step/cpu.max", "max 100000");
    write("my groups/jobs/job:7/step/memory.max", "max");
    write("my groups/jobs/other/memory.max", "10");
    CHECK(groups.processors() == 1.5);
    CHECK(groups.memory() == 5000);
  }
  SUBCASE("version 1, in a container that sees only its own part") {
    write("proc/self/cgroup", "5:cpuset:/\n4:memory:/docker/a\n3:cpu,cpuacct:/docker/a/b\n0::/");
    write("proc/self/mountinfo",
          "33 32 0:30 /docker/a /groups/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
          "34 32 0:31 / /groups/cpuset rw - cgroup cgroup rw,cpuset\n"
          "36 32 0:33 /docker/a /groups/memory rw - cgroup cgroup rw,memory");
    write("groups/cpu/cpu.cfs_quota_us", "-1");
    write("groups/cpu/cpu.cfs_period_us", "100000");
    write("groups/cpu/b/cpu.cfs_quota_us", "25000");
    write("groups/cpu/b/cpu.cfs_period_us", "50000");
    write("groups/memory/memory.limit_in_bytes", "4096");
    CHECK(groups.processors() == 0.5);
    CHECK(groups.memory() == 4096);
  }
  fs::remove_all(root);
}
#endif

TEST_SUITE_END();
