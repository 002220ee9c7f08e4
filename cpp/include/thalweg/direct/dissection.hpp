#pragma once

// The nested-dissection ordering.

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <vector>

#include "thalweg/direct/bisection.hpp"
#include "thalweg/direct/minimum_degree.hpp"

namespace thalweg::detail {

/// Nested dissection (George, SIAM J. Numer. Anal. 10, 1973), for as long as a cut saves more in
/// the factorisation than it costs. Minimum degree orders the pieces that are left, and sees the
/// separators around them (Pellegrini, Roman and Amestoy, Concurrency Pract. Exper. 12, 2000).
/// The pieces of one generation are handled in parallel, each by itself.
class Dissection {
 public:
  static std::optional<Elimination> run(const Graph& graph, const OrderingBudget& budget) {
    if (!budget.allows({}, visits_per_edge * static_cast<double>(graph.edges))) return std::nullopt;
    Dissection dissection(graph);
    for (std::size_t begin = 0; begin < dissection.pieces_.size();) {
      const std::size_t end = dissection.pieces_.size();
      dissection.cut_generation(begin, end);
      if (!budget.allows(dissection.cost_, dissection.visits_)) return std::nullopt;
      begin = end;
    }
    if (!dissection.order_leaves(budget)) return std::nullopt;
    return dissection.finish();
  }

 private:
  /// A cut takes about as long, for each edge, as this many flops that it could save. What it does
  /// save is of the order of the cube of the separator before it.
  static constexpr double flops_per_edge_cut = 300;

  /// Whatever the flops, pieces are cut to about this share of the graph, for the threads' sake.
  static constexpr double largest_share = 0.3;

  /// Below this size, minimum degree is as good.
  static constexpr Column fewest_vertices = 200;

  /// Searches for each separator, and the share of the edges below which they run apart.
  static constexpr int attempts = 3;
  static constexpr Index attempt_share = 8;

  /// A mesh of n vertices in three dimensions has a separator within this multiple of n^(2/3).
  /// A graph without one is more like a random one, on which minimum degree does better.
  static constexpr double widest_mesh_separator = 4;

  /// A cut spends as long on an edge as minimum degree does on this many visits.
  static constexpr double visits_per_edge = 4;

  struct Piece {
    std::vector<Column> members;  ///< Rising. Once it is cut, only those of the separator.
    std::vector<Column> halo;     ///< The vertices outside that it touches; rising.
    Column parent = no_vertex;
    Index edges = 0;
    Index halo_weight = 0;
    Index separator_weight = 0;
    bool is_cut = false;
    std::array<std::vector<Column>, 2> sides;
    std::optional<Elimination> order;
  };

  explicit Dissection(const Graph& graph)
      : graph_(graph), pieces_(1), piece_of_(graph.size, 0), local_of_(graph.size) {
    std::iota(local_of_.begin(), local_of_.end(), 0);
    pieces_[0].members.assign(local_of_.begin(), local_of_.end());
    pieces_[0].edges = graph.edges;
  }

  void cut_generation(std::size_t begin, std::size_t end) {
    parallel_for(static_cast<Index>(end - begin), 16 * graph_.edges, [&](Index k) {
      const auto p = static_cast<Column>(begin + k);
      if (p == 0) return cut(pieces_[0], graph_);
      Piece& piece = pieces_[p];
      find_halo(p);
      if (!is_worth_cutting(piece)) return;
      cut(piece, induced_graph(graph_, piece.members, local_of_.data(),
                               [&](Column v) { return piece_of_[v] == p; }));
    });
    for (std::size_t p = begin; p < end; ++p) {
      if (!pieces_[p].is_cut) continue;
      cost_ = cost_ + FactorCost::of(static_cast<double>(pieces_[p].separator_weight),
                                     static_cast<double>(pieces_[p].halo_weight));
      visits_ += visits_per_edge * static_cast<double>(pieces_[p].edges);
      for (int side = 0; side < 2; ++side) {
        Piece child;
        child.members = std::move(pieces_[p].sides[side]);
        child.parent = static_cast<Column>(p);
        Column local = 0;
        for (const Column v : child.members) {
          piece_of_[v] = static_cast<Column>(pieces_.size());
          local_of_[v] = local++;
          child.edges += graph_.degrees[v];
        }
        pieces_.push_back(std::move(child));
      }
    }
  }

  void find_halo(Column p) {
    Piece& piece = pieces_[p];
    const Piece& parent = pieces_[piece.parent];
    for (const std::vector<Column>* around : {&parent.halo, &parent.members}) {
      for (const Column v : *around) {
        const VertexRange others = graph_.neighbours(v);
        if (std::none_of(others.first, others.last, [&](Column w) { return piece_of_[w] == p; }))
          continue;
        piece.halo.push_back(v);
        piece.halo_weight += graph_.weights[v];
      }
    }
    std::sort(piece.halo.begin(), piece.halo.end());
  }

  [[nodiscard]] bool is_worth_cutting(const Piece& piece) const {
    const auto edges = static_cast<double>(piece.edges);
    const auto before = static_cast<double>(pieces_[piece.parent].separator_weight);
    // After a cut between components, nothing is known about the separators in them.
    const bool may_pay = before == 0 ? piece.edges > graph_.edges / 16
                                     : before * before * before > flops_per_edge_cut * edges;
    return static_cast<Column>(piece.members.size()) >= fewest_vertices &&
           (may_pay || edges > largest_share * static_cast<double>(graph_.edges));
  }

  static void cut(Piece& piece, const Graph& graph) {
    const Separator found = Bisection::run(graph, attempts, graph.edges / attempt_share);
    const auto count = std::count(found.side_of.begin(), found.side_of.end(), Separator::between);
    if (found.cost() == infinity ||
        static_cast<double>(count) > widest_mesh_separator * std::cbrt(square(graph.size)))
      return;
    std::vector<Column> separator;
    for (Column v = 0; v < graph.size; ++v) {
      const std::uint8_t side = found.side_of[v];
      (side == Separator::between ? separator : piece.sides[side]).push_back(piece.members[v]);
    }
    piece.members = std::move(separator);
    piece.separator_weight = found.weights[Separator::between];
    piece.is_cut = true;
  }

  /// A leaf's graph, with its halo as the last vertices.
  [[nodiscard]] Graph with_halo(Column p) const {
    const Piece& piece = pieces_[p];
    const auto inner = static_cast<Column>(piece.members.size());
    Graph leaf(inner + static_cast<Column>(piece.halo.size()));
    const auto name = [&](Column v) {
      return v < inner ? piece.members[v] : piece.halo[v - inner];
    };
    for (Column v = 0; v < leaf.size; ++v) {
      leaf.starts[v] = graph_.degrees[name(v)];
      leaf.weights[v] = graph_.weights[name(v)];
    }
    leaf.build([&](Column begin, Column end, Index at) {
      for (Column v = begin; v < end; ++v) {
        const Index start = at;
        for (const Column other : graph_.neighbours(name(v))) {
          if (piece_of_[other] == p) {
            leaf.lists[at++] = local_of_[other];
          } else if (v < inner) {
            const auto place = std::lower_bound(piece.halo.begin(), piece.halo.end(), other);
            leaf.lists[at++] = inner + static_cast<Column>(place - piece.halo.begin());
          }
        }
        leaf.close(v, start, at);
      }
    });
    return leaf;
  }

  /// Each leaf may use twice its share of what the separators have left of the budget.
  bool order_leaves(const OrderingBudget& budget) {
    std::vector<Column> leaves;
    for (Column p = 0; p < static_cast<Column>(pieces_.size()); ++p) {
      if (!pieces_[p].is_cut) leaves.push_back(p);
    }
    parallel_for(static_cast<Index>(leaves.size()), 16 * graph_.edges, [&](Index k) {
      Piece& piece = pieces_[leaves[k]];
      const double share =
          2 * static_cast<double>(piece.edges + 1) / static_cast<double>(graph_.edges + 1);
      piece.order =
          MinimumDegree::run(with_halo(leaves[k]), static_cast<Column>(piece.members.size()),
                             {budget.factor, std::min(share, 1.0) * budget.visits});
    });
    for (const Column p : leaves) {
      if (!pieces_[p].order) return false;
      cost_ = cost_ + pieces_[p].order->cost;
      visits_ += pieces_[p].order->visits;
    }
    return budget.allows(cost_, 0);
  }

  /// Lists the pieces from the last to the first, which puts each before its parent.
  Elimination finish() {
    Elimination all{{}, Buffer<Column>(graph_.size), cost_, visits_};
    const auto count = static_cast<Column>(pieces_.size());
    std::vector<Column> first_pivot(count);
    Column pivots = 0;
    for (Column p = count - 1; p >= 0; --p) {
      const Piece& piece = pieces_[p];
      first_pivot[p] = pivots;
      pivots += static_cast<Column>(piece.is_cut ? std::min<std::size_t>(piece.members.size(), 1)
                                                 : piece.order->pivots.size());
    }
    all.pivots.reserve(pivots + 1);
    for (Column p = count - 1; p >= 0; --p) {
      const Piece& piece = pieces_[p];
      Column above = piece.parent;
      while (above != no_vertex && pieces_[above].members.empty()) above = pieces_[above].parent;
      const auto add = [&](Pivot pivot) {
        if (pivot.parent != no_vertex) {
          pivot.parent += first_pivot[p];
        } else if (pivot.border > 0) {
          pivot.parent = first_pivot[above];
        }
        all.pivots.push_back(pivot);
      };
      if (!piece.is_cut) {
        for (const Pivot& pivot : piece.order->pivots) add(pivot);
      } else if (!piece.members.empty()) {
        add({static_cast<Column>(piece.separator_weight), static_cast<Column>(piece.halo_weight),
             no_vertex});
      }
      Index local = 0;
      for (const Column v : piece.members)
        all.pivot_of[v] = first_pivot[p] + (piece.is_cut ? 0 : piece.order->pivot_of[local++]);
    }
    return all;
  }

  const Graph& graph_;
  std::vector<Piece> pieces_;
  Buffer<Column> piece_of_;
  Buffer<Column> local_of_;  ///< A vertex's place among the members of its piece.
  FactorCost cost_;
  double visits_ = 0;
};

}  // namespace thalweg::detail
