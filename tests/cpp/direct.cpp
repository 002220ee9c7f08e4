// The orderings, the sparse and dense factorisations and the forecast, against known solutions.

#include <doctest/doctest.h>

#include <map>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "allocations.hpp"
#include "thalweg/direct/forecast.hpp"
#include "thalweg/direct/single_precision.hpp"

using namespace thalweg;
using namespace thalweg::detail;

namespace {

using Edges = std::vector<std::pair<Index, Index>>;
using Values = std::vector<double>;

/// The Laplacian of a graph plus `shift`, with `block` coupled unknowns at each vertex.
Csr<double> laplacian(Index vertices, const Edges& edges, double shift = 0.1, Index block = 1) {
  std::vector<std::map<Index, double>> rows(vertices);
  for (Index i = 0; i < vertices; ++i) rows[i][i] = shift;
  for (const auto& [i, j] : edges) {
    rows[i][j] -= 1;
    rows[j][i] -= 1;
    rows[i][i] += 1;
    rows[j][j] += 1;
  }
  // The unknowns of a vertex are far apart.
  Csr<double> a(vertices * block, vertices * block);
  for (Index i = 0; i < a.rows; ++i)
    a.offsets[i + 1] = block * static_cast<Index>(rows[i % vertices].size());
  a.allocate_from_lengths();
  for (Index i = 0, k = 0; i < a.rows; ++i) {
    for (Index part = 0; part < block; ++part) {
      for (const auto& [column, value] : rows[i % vertices]) {
        a.columns[k] = static_cast<Column>(part * vertices + column);
        a.values[k++] = part == i / vertices ? value : value / 4;
      }
    }
  }
  return a;
}

Edges grid_edges(Index x, Index y, Index z) {
  Edges edges;
  for (Index i = 0; i < x * y * z; ++i) {
    if (i % x > 0) edges.emplace_back(i, i - 1);
    if (i / x % y > 0) edges.emplace_back(i, i - x);
    if (i >= x * y) edges.emplace_back(i, i - x * y);
  }
  return edges;
}

Csr<double> grid(Index x, Index y, Index z = 1, double shift = 0.1, Index block = 1) {
  return laplacian(x * y * z, grid_edges(x, y, z), shift, block);
}

/// A random tree with some further edges, and hubs that touch every third vertex.
Csr<double> network(Index n, Index further, Index hubs) {
  std::mt19937 generator(n);
  const auto below = [&](Index end) { return static_cast<Index>(generator() % end); };
  Edges edges;
  for (Index i = 1; i < n; ++i) edges.emplace_back(i, below(i));
  for (Index k = 0; k < further; ++k) edges.emplace_back(below(n), below(n));
  for (Index hub = 0; hub < hubs; ++hub) {
    for (Index i = hub; i < n; i += 3) edges.emplace_back(hub, i);
  }
  return laplacian(n, edges);
}

Values known_solution(Index n) {
  Values x(n);
  Random(1).fill(n, x.data());
  return x;
}

template <class Real>
Values solve_for_known(const CsrView<double>& a, SparseCholesky<Real>& factor) {
  const Values x = known_solution(a.rows);
  Values b(a.rows);
  for (Index i = 0; i < a.rows; ++i)
    a.for_each_in_row(i, [&](Column j, double value) { b[i] += value * x[j]; });
  factor.solve(b.data(), b.data());
  return b;
}

bool is_known_solution(const Values& found, double tolerance) {
  const Values x = known_solution(static_cast<Index>(found.size()));
  return std::equal(x.begin(), x.end(), found.begin(),
                    [&](double a, double b) { return std::abs(a - b) <= tolerance; });
}

template <class Body>
void at_each_level(const Body& body) {
  for (const SimdLevel level : {SimdLevel::portable, SimdLevel::avx2, SimdLevel::avx512}) {
    if (level > supported_simd_level()) continue;
    const ScopedValue<SimdLevel> chosen(active_simd_level(), level);
    CAPTURE(std::string(simd_level()));
    body();
  }
}

std::map<std::string, Csr<double>> kinds() {
  std::map<std::string, Csr<double>> all;
  all["empty"] = laplacian(0, {});
  all["diagonal"] = laplacian(3000, {});
  all["chain"] = grid(5000, 1);
  all["plane, dissected"] = grid(290, 290);
  all["solid with twins"] = grid(9, 9, 9, 0.1, 3);
  all["tree with loops and hubs"] = network(6000, 300, 3);
  all["random"] = network(1000, 4000, 0);
  all["a solid among loose vertices"] = laplacian(4000, grid_edges(12, 12, 12));
  return all;
}

}  // namespace

TEST_SUITE_BEGIN("direct");

TEST_CASE("each kind of graph is solved, with the same bits on any number of threads") {
  for (const auto& kind : kinds()) {
    CAPTURE(kind.first);
    const CsrView<double> a = kind.second.view();
    std::vector<Values> results;
    for (const int threads : {1, 3}) {
      const ThreadLimit limit(threads);
      const auto factor = SparseCholesky<double>::analyse(a);
      REQUIRE(factor->factorise(a));
      results.push_back(solve_for_known(a, *factor));
      SparseCholesky<float> rounded(factor->tree());
      REQUIRE((rounded.factorise(a) && is_faithful(rounded, a.rows, a)) == (a.rows > 0));
      results.push_back(solve_for_known(a, rounded));
    }
    CHECK(is_known_solution(results[0], 1e-10));
    CHECK(is_known_solution(results[1], 1e-2));
    CHECK(results[0] == results[2]);
    CHECK(results[1] == results[3]);
  }
}

TEST_CASE("dissection orders any graph, however little it suits it") {
  for (const auto& kind : kinds()) {
    const CsrView<double> a = kind.second.view();
    const CompressedGraph compressed(pattern_of(a));
    if (a.rows == 0 || compressed.graph.size != a.rows || a.rows > 10'000) continue;
    CAPTURE(kind.first);
    Elimination order = Dissection::run(compressed.graph, {}).value_or(Elimination{});
    REQUIRE(order.pivot_of.size() == a.rows);
    SparseCholesky<double> factor(std::make_shared<FrontTree>(pattern_of(a), std::move(order)));
    REQUIRE(factor.factorise(a));
    CHECK(is_known_solution(solve_for_known(a, factor), 1e-10));
  }
}

TEST_CASE("large fronts are right at each vector level") {
  const Csr<double> a = grid(8, 8, 8, 0.1, 5);
  const auto factor = SparseCholesky<double>::analyse(a.view());
  const std::vector<Front>& fronts = factor->tree()->fronts;
  REQUIRE(std::any_of(fronts.begin(), fronts.end(), [](const Front& front) {
    return !front.is_packed && front.rows() > 2 * panel_block;
  }));
  SparseCholesky<float> rounded(factor->tree());
  at_each_level([&] {
    REQUIRE(factor->factorise(a.view()));
    CHECK(is_known_solution(solve_for_known(a.view(), *factor), 1e-11));
    REQUIRE(rounded.factorise(a.view()));
    CHECK(is_known_solution(solve_for_known(a.view(), rounded), 1e-3));
  });
}

TEST_CASE_TEMPLATE("a packed panel of any shape solves as its columns do", Real, float, double) {
  for (Index shape = 0; shape < 100; ++shape) {
    const PackedPanel panel{1 + shape % 10, shape / 10};
    const Index rows = panel.rows();
    CAPTURE(shape);
    std::vector<Real> columns(rows * panel.columns);
    Random(2).fill(rows * panel.columns, columns.data());
    std::vector<Real> packed(panel.size());
    panel.pack([&](Index j) { return &columns[j * rows]; }, packed.data());
    for (const Index width : {Index{1}, lanes}) {
      for (const bool is_forward : {true, false}) {
        Values expected = known_solution(width * (rows + PackedPanel::overrun));
        const Values start = expected;
        solve_panel(is_forward, rows, panel.columns, columns.data(), expected.data(), width);
        at_each_level([&] {
          Values x = start;
          at_simd_level([&](auto level) {
            solve_packed(level, is_forward, panel, packed.data(), x.data(), width);
          });
          CHECK(std::equal(x.begin(), x.end(), expected.begin(),
                           [](double a, double b) { return std::abs(a - b) <= 1e-13; }));
        });
      }
    }
  }
}

TEST_CASE_TEMPLATE("the factor of min(i, j) is all ones", Real, float, double) {
  for (const Index n : {1, 3, 4, 5, 17, 95, 192, 193, 290, 437}) {
    CAPTURE(n);
    at_each_level([&] {
      for (const bool is_definite : {true, false}) {
        std::vector<Real> a(n * n);
        for (Index k = 0; k < n * n; ++k) a[k] = static_cast<Real>(std::min(k / n, k % n) + 1);
        if (!is_definite) a.back() -= 1;
        REQUIRE(factorise_panel(n, n, a.data(), n) == is_definite);
        Index wrong = 0;
        for (Index k = 0; k < n * n; ++k) wrong += k % n >= k / n && a[k] != 1 ? 1 : 0;
        CHECK((wrong == 0 || !is_definite));
      }
    });
  }
}

TEST_CASE("the factor of a plane is no larger than George's bound") {
  constexpr double side = 290;
  const Csr<double> a = grid(290, 290);
  const auto factor = SparseCholesky<double>::analyse(a.view());
  CHECK(factor->tree()->cost.nonzeros < 31.0 / 4 * side * side * std::log2(side));
  CHECK(factor->tree()->cost.flops < 829.0 / 42 * side * side * side);
}

TEST_CASE("an analysis keeps to its budgets") {
  for (const Index side : {60, 290}) {
    const Csr<double> a = grid(side, side);
    const double flops = SparseCholesky<double>::analyse(a.view())->tree()->cost.flops;
    CHECK(SparseCholesky<double>::analyse(a.view(), flops) != nullptr);
    CHECK(SparseCholesky<double>::analyse(a.view(), flops / 10) == nullptr);
    CHECK(SparseCholesky<double>::analyse(a.view(), infinity, 1000) == nullptr);
  }
}

TEST_CASE("single precision is not trusted with a singular or an indefinite matrix") {
  for (const double shift : {1e-3, 1e-11, 0.0, -1e-9, -1e-3}) {
    CAPTURE(shift);
    const Csr<double> a = grid(14, 14, 14, shift);
    SparseCholesky<float> rounded(SparseCholesky<double>::analyse(a.view())->tree());
    CHECK((rounded.factorise(a.view()) && is_faithful(rounded, a.rows, a.view())) ==
          (shift == 1e-3));
  }
}

TEST_CASE("factorising and solving allocate nothing") {
  const ThreadLimit limit(1);
  const Csr<double> a = grid(12, 12, 12);
  const auto factor = SparseCholesky<double>::analyse(a.view());
  Values x = known_solution(a.rows);
  const long before = calls_of_new();
  const bool is_definite = factor->factorise(a.view());
  factor->solve(x.data(), x.data());
  CHECK(calls_of_new() == before);
  CHECK(is_definite);
}

TEST_CASE("an interrupted factor can be used again") {
  const Csr<double> a = grid(18, 18, 18);
  const auto factor = SparseCholesky<double>::analyse(a.view());
  {
    const auto poll = [] { throw std::runtime_error("interrupted"); };
    const ScopedValue<Interruption> watching(interruption(), {poll});
    CHECK_THROWS_AS(SparseCholesky<double>::analyse(a.view()), std::runtime_error);
    CHECK_THROWS_AS(factor->factorise(a.view()), std::runtime_error);
  }
  REQUIRE(factor->factorise(a.view()));
  CHECK(is_known_solution(solve_for_known(a.view(), *factor), 1e-10));
}

TEST_CASE("a dense row fills only the fronts that reach it") {
  constexpr Index hubs = 40;
  constexpr Index leaves = 60'000;
  Edges edges;
  for (Index i = 0; i < leaves; ++i) {
    for (const Index hub : {i % hubs, (i + 1) % hubs}) edges.emplace_back(hubs + i, hub);
  }
  const Csr<double> a = laplacian(hubs + leaves, edges);
  const auto factor = SparseCholesky<double>::analyse(a.view());
  CHECK(factor->tree()->cost.nonzeros < 4 * leaves);
  REQUIRE(factor->factorise(a.view()));
  CHECK(is_known_solution(solve_for_known(a.view(), *factor), 1e-8));
}

TEST_CASE("the forecast is near the factor") {
  auto all = kinds();
  all.erase("a solid among loose vertices");
  all["slender solid"] = grid(8, 8, 300);
  all["solid"] = grid(25, 25, 25);
  all["tree"] = network(20'000, 0, 0);
  for (const auto& kind : all) {
    CAPTURE(kind.first);
    const FactorCost forecast = forecast_factor(kind.second.view());
    const auto factor = SparseCholesky<double>::analyse(kind.second.view());
    CHECK(forecast.flops <= 6 * factor->tree()->cost.flops);
    CHECK(factor->tree()->cost.flops <= 6 * forecast.flops);
    CHECK(forecast.nonzeros <= 3 * factor->tree()->cost.nonzeros);
    CHECK(factor->tree()->cost.nonzeros <= 3 * forecast.nonzeros);
  }
}

TEST_CASE("a small world is not forecast as the tree that its small balls are") {
  const Csr<double> a = network(20'000, 15'000, 0);
  const double flops = SparseCholesky<double>::analyse(a.view())->tree()->cost.flops;
  CHECK(flops <= 30 * forecast_factor(a.view()).flops);
}

TEST_SUITE_END();
