// Loads, calls and unloads plug_in.cpp. It is built with OpenMP and without.

#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include <dlfcn.h>
#include <doctest/doctest.h>

#include <atomic>
#include <cstdlib>
#include <stdexcept>
#include <thread>

#ifdef _OPENMP
#include <omp.h>
#endif

namespace {

const char* path_in(const char* variable) {
  if (const char* path = std::getenv(variable)) return path;
  throw std::runtime_error("run this through ctest, which names the plug-ins");
}

class PlugIn {
 public:
  explicit PlugIn(const char* variable) : handle_(dlopen(path_in(variable), RTLD_NOW)) {
    if (handle_ == nullptr) throw std::runtime_error(dlerror());
  }
  PlugIn(const PlugIn&) = delete;
  PlugIn& operator=(const PlugIn&) = delete;
  ~PlugIn() { dlclose(handle_); }

  [[nodiscard]] int team_size(int threads) const {
    return reinterpret_cast<int (*)(int)>(dlsym(handle_, "share_a_loop"))(threads);
  }

 private:
  void* handle_;
};

}  // namespace

// This comes first: once the main thread has led a team, the plug-in stays until the process ends.
TEST_CASE("a plug-in can be unloaded as soon as the thread that called it has ended") {
  for (int round = 0; round < 200; ++round) {
    int size = 0;
    {
      const PlugIn plug_in("THALWEG_THREADED");
      std::thread([&] { size = plug_in.team_size(4); }).join();
    }
    REQUIRE(size == 4);
    REQUIRE(dlopen(path_in("THALWEG_THREADED"), RTLD_NOW | RTLD_NOLOAD) == nullptr);
  }
}

TEST_CASE("a plug-in can be closed by the thread that called it") {
  for (const int threads : {2, 3, 2})
    CHECK(PlugIn("THALWEG_THREADED").team_size(threads) == threads);
}

TEST_CASE("a compile with no flags is serial") {
  CHECK(PlugIn("THALWEG_SERIAL").team_size(4) == 1);
}

#ifdef _OPENMP
TEST_CASE("the host's OpenMP settings and regions are obeyed") {
  const PlugIn plug_in("THALWEG_THREADED");
  std::atomic<int> members{0};
#pragma omp parallel num_threads(2)
  members += plug_in.team_size(4);
  CHECK(members == 2);
  omp_set_num_threads(1);
  CHECK(plug_in.team_size(0) == 1);
}
#else
TEST_CASE("OpenMP's environment variables are obeyed") {
  const PlugIn plug_in("THALWEG_THREADED");
  setenv("OMP_NUM_THREADS", "1", 1);
  CHECK(plug_in.team_size(0) == 1);
  setenv("OMP_THREAD_LIMIT", "3", 1);
  CHECK(plug_in.team_size(5) == 3);
}
#endif
