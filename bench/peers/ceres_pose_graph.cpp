// A planar pose graph with 100,000 unknowns. Prints the seconds that Ceres takes to come within
// 1e-6 of thalweg's final cost, in its best set-up, and then thalweg's for its whole run.

#include <ceres/ceres.h>

#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <map>
#include <random>
#include <thalweg/least_squares.hpp>
#include <vector>

namespace {

using Eigen::VectorXd;
constexpr int poses = 33'334;
constexpr double position_noise = 0.02;
constexpr double angle_noise = 0.001;

/// Pose `to`, as seen from the earlier pose `from`.
struct Edge {
  int from;
  int to;
  std::array<double, 3> seen;

  void residuals(const double* a, const double* b, double* r) const {
    const double c = std::cos(a[2]), s = std::sin(a[2]), dx = b[0] - a[0], dy = b[1] - a[1];
    r[0] = (c * dx + s * dy - seen[0]) / position_noise;
    r[1] = (c * dy - s * dx - seen[1]) / position_noise;
    r[2] = (b[2] - a[2] - seen[2]) / angle_noise;
  }

  /// Two blocks of 3 x 3, by rows.
  static std::array<std::array<double, 9>, 2> slopes(const double* a, const double* b) {
    const double c = std::cos(a[2]) / position_noise, s = std::sin(a[2]) / position_noise;
    const double dx = b[0] - a[0], dy = b[1] - a[1], w = 1 / angle_noise;
    return {{{-c, -s, c * dy - s * dx, s, -c, -s * dy - c * dx, 0, 0, -w},
             {c, s, 0, -s, c, 0, 0, 0, w}}};
  }
};

/// A walk on a street grid, which notices where it has been before. It starts from its odometry.
void make_graph(std::vector<Edge>& edges, VectorXd& start) {
  constexpr int half_width = 70;
  std::mt19937 random(1);
  std::normal_distribution<double> normal;
  VectorXd truth = VectorXd::Zero(3 * poses);
  start = truth;
  std::map<std::pair<long, long>, int> last_visit;
  const auto observe = [&](int from, int to) {
    Edge edge{from, to, {}};
    std::array<double, 3> r{};
    edge.residuals(&truth[3 * from], &truth[3 * to], r.data());
    for (int k = 0; k < 3; ++k)
      edge.seen[k] = (r[k] + normal(random)) * (k < 2 ? position_noise : angle_noise);
    edges.push_back(edge);
    return edge.seen;
  };
  for (int i = 1; i < poses; ++i) {
    const double* old = &truth[3 * i - 3];
    double* pose = &truth[3 * i];
    do {
      pose[2] = old[2] + M_PI / 2 * std::round(0.6 * normal(random));
      pose[0] = std::round(old[0] + std::cos(pose[2]));
      pose[1] = std::round(old[1] + std::sin(pose[2]));
    } while (std::max(std::abs(pose[0]), std::abs(pose[1])) > half_width);
    const auto seen = observe(i - 1, i);
    const double angle = start[3 * i - 1], c = std::cos(angle), s = std::sin(angle);
    start.segment<3>(3 * i) =
        start.segment<3>(3 * i - 3) +
        Eigen::Vector3d(c * seen[0] - s * seen[1], s * seen[0] + c * seen[1], seen[2]);
    const auto [place, is_new] =
        last_visit.try_emplace({std::lround(pose[0]), std::lround(pose[1])}, i);
    if (!is_new) observe(std::exchange(place->second, i), i);
  }
}

/// The first three residuals hold pose 0 in place.
struct Graph {
  const std::vector<Edge>& edges;

  void operator()(const VectorXd& x, VectorXd& r) const {
    r.resize(3 + 3 * edges.size());
    r.head<3>() = x.head<3>() / angle_noise;
    double* out = &r[0];
    for (const Edge& e : edges) e.residuals(&x[3 * e.from], &x[3 * e.to], out += 3);
  }

  void jacobian(const VectorXd& x, thalweg::SparseJacobian& j) const {
    j.resizeNonZeros(3 + 12 * edges.size());
    int row = 0, size = 0;
    const auto put = [&](int column, double value) {
      j.innerIndexPtr()[size] = column;
      j.valuePtr()[size++] = value;
    };
    for (; row < 3; j.outerIndexPtr()[++row] = size) put(row, 1 / angle_noise);
    for (const Edge& e : edges) {
      const auto [of_a, of_b] = Edge::slopes(&x[3 * e.from], &x[3 * e.to]);
      for (int i = 0; i < 3; ++i, j.outerIndexPtr()[++row] = size) {
        for (int k = i < 2 ? 0 : 2; k < 3; ++k) put(3 * e.from + k, of_a[3 * i + k]);
        for (int k = i < 2 ? 0 : 2; k < (i < 2 ? 2 : 3); ++k) put(3 * e.to + k, of_b[3 * i + k]);
      }
    }
  }
};

struct EdgeCost final : ceres::SizedCostFunction<3, 3, 3> {
  const Edge& edge;

  explicit EdgeCost(const Edge& given) : edge(given) {}

  bool Evaluate(const double* const* x, double* r, double** jacobians) const override {
    edge.residuals(x[0], x[1], r);
    if (jacobians == nullptr) return true;
    const auto blocks = Edge::slopes(x[0], x[1]);
    for (int k = 0; k < 2; ++k) {
      if (jacobians[k] != nullptr) std::copy_n(blocks[k].data(), 9, jacobians[k]);
    }
    return true;
  }
};

struct StopAt final : ceres::IterationCallback {
  double goal = 0;

  ceres::CallbackReturnType operator()(const ceres::IterationSummary& state) override {
    return state.step_is_successful && state.cost <= goal ? ceres::SOLVER_TERMINATE_SUCCESSFULLY
                                                          : ceres::SOLVER_CONTINUE;
  }
};

template <class Run>
double best_seconds(const Run& run) {
  double best = INFINITY;
  for (int repeat = 0; repeat < 2; ++repeat) {
    const auto begin = std::chrono::steady_clock::now();
    if (run())
      best = std::min(
          best, std::chrono::duration<double>(std::chrono::steady_clock::now() - begin).count());
  }
  return best;
}

}  // namespace

int main() {
  std::vector<Edge> edges;
  VectorXd start;
  make_graph(edges, start);
  StopAt stop;
  const double ours = best_seconds([&] {
    const auto fit = thalweg::least_squares(Graph{edges}, start);
    stop.goal = fit.value * (1 + 1e-6);
    std::fprintf(stderr, "thalweg: %s\n", fit.message().c_str());
    return fit.success();
  });

  VectorXd x = start;
  ceres::Problem problem;
  for (const Edge& e : edges)
    problem.AddResidualBlock(new EdgeCost(e), nullptr, &x[3 * e.from], &x[3 * e.to]);
  problem.SetParameterBlockConstant(x.data());
  double theirs = INFINITY;
  for (const auto library : {ceres::SUITE_SPARSE, ceres::EIGEN_SPARSE}) {
    ceres::Solver::Options options;
    options.sparse_linear_algebra_library_type = library;
    options.num_threads = 2;
    options.function_tolerance = options.parameter_tolerance = 0;
    options.initial_trust_region_radius = 1e15;  // Its default takes several times the iterations.
    options.max_num_iterations = 40;
    options.logging_type = ceres::SILENT;
    options.callbacks = {&stop};
    theirs = std::min(theirs, best_seconds([&] {
                        std::copy_n(start.data(), start.size(), x.data());
                        ceres::Solver::Summary summary;
                        ceres::Solve(options, &problem, &summary);
                        std::fprintf(stderr, "%s, %.2f s\n", summary.BriefReport().c_str(),
                                     summary.total_time_in_seconds);
                        return summary.final_cost <= stop.goal;
                      }));
  }
  std::printf("%g %g\n", theirs, ours);
}
