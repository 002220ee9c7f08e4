#pragma once

// The minimum-degree ordering.

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "thalweg/direct/graph.hpp"

namespace thalweg::detail {

/// Approximate minimum degree (Amestoy, Davis and Duff, SIAM J. Matrix Anal. Appl. 17, 1996), with
/// pivots ranked by the fill that they would add (Rothberg and Eisenstat, same journal, 19, 1998).
///
/// Eigen has such an ordering too. This one takes weighted vertices and a halo, can be interrupted,
/// and gives up as soon as the factor is sure to cost more than a budget.
///
/// Each vertex is first a variable, whose list holds the elements and then the variables next to
/// it. Once eliminated it is an element, whose list holds the variables that it couples.
class MinimumDegree {
 public:
  /// Orders the first `inner` vertices. The others are the halo, which counts in their degrees.
  static std::optional<Elimination> run(const Graph& graph, Column inner,
                                        const OrderingBudget& budget) {
    MinimumDegree ordering(graph, inner);
    while (ordering.remaining_ > ordering.halo_weight_) {
      const FactorCost least = ordering.eliminate_next();
      if (!budget.allows(least, static_cast<double>(ordering.visits_))) return std::nullopt;
    }
    return ordering.finish();
  }

 private:
  static constexpr Column none = no_vertex;

  /// In a smaller graph, ranking by fill takes longer than the flops that it saves.
  static constexpr Index fewest_edges_to_rank_by_fill = 20'000;

  struct Vertex {
    Index start;
    Index stamp;  ///< An element's size outside the pivot, above stamp_; 0 once it is absorbed.
    Column length;
    Column elements;  ///< How many of a variable's list are elements; `none` for an element.
    Column weight;    ///< The unknowns merged here; negative while in the pivot's element.
    Column degree;    ///< For an element, its size.
    Column next;      ///< In a list of equal ranks, or of equal hashes.
    Column previous;  ///< In the first (~rank at its head); the hash in the second.
    Column heir;      ///< What it was merged or absorbed into.
    Column pivot;
  };

  MinimumDegree(const Graph& graph, Column inner)
      : n_(graph.total_weight),
        inner_(inner),
        ranks_by_fill_(graph.edges >= fewest_edges_to_rank_by_fill),
        first_of_rank_(n_ + 1, none),
        first_of_hash_(graph.size, none),
        vertices_(graph.size),
        pool_(graph.edges + graph.edges / 2 + 2 * Index{graph.size}),
        remaining_(n_) {
    pivots_.reserve(inner);
    for (Column v = 0; v < graph.size; ++v) {
      Vertex& vertex = vertices_[v];
      vertex = {used_, 1, graph.degrees[v], 0, graph.weights[v], 0, none, none, none, none};
      allow_interrupt(vertex.length);
      for (const Column other : graph.neighbours(v)) {
        pool_[used_++] = other;
        vertex.degree += graph.weights[other];
      }
      if (v >= inner) halo_weight_ += vertex.weight;
      link(v, vertex.weight == 1 ? vertex.degree : rank_of(vertex, 0));
    }
  }

  /// The root of the fill for each unknown, given that `clique` of the vertex's neighbours are
  /// already coupled. It is at most the degree.
  [[nodiscard]] Column rank_of(const Vertex& vertex, Column clique) const {
    if (!ranks_by_fill_) return vertex.degree;
    const auto degree = static_cast<float>(vertex.degree);
    const auto coupled = static_cast<float>(clique);
    const float fill = std::abs((degree - coupled) * (degree + coupled));
    return std::min(vertex.degree,
                    static_cast<Column>(std::sqrt(fill / static_cast<float>(vertex.weight))));
  }

  void link(Column v, Column rank) {
    if (v >= inner_) return;
    Vertex& vertex = vertices_[v];
    vertex.previous = ~rank;
    vertex.next = std::exchange(first_of_rank_[rank], v);
    if (vertex.next != none) vertices_[vertex.next].previous = v;
    least_rank_ = std::min(least_rank_, rank);
  }

  void unlink(Column v) {
    if (v >= inner_) return;
    const Vertex& vertex = vertices_[v];
    if (vertex.next != none) vertices_[vertex.next].previous = vertex.previous;
    (vertex.previous >= 0 ? vertices_[vertex.previous].next : first_of_rank_[~vertex.previous]) =
        vertex.next;
  }

  /// Returns a lower bound on the cost of the whole factor.
  FactorCost eliminate_next() {
    while (first_of_rank_[least_rank_] == none) ++least_rank_;
    const Column p = first_of_rank_[least_rank_];
    Vertex& pivot = vertices_[p];
    unlink(p);
    Column unknowns = pivot.weight;
    pivot.weight = 0;
    form_element(p);
    const Column* first = pool_.data() + pivot.start;
    const Column* last = first + pivot.length;
    allow_interrupt(64 * Index{pivot.length});

    measure_other_elements(first, last);
    for (const Column* v = first; v != last; ++v) unknowns += update_variable(*v, p);
    stamp_ += n_ + 1;
    for (const Column* v = first; v != last; ++v) merge_twins(*v);
    remaining_ -= unknowns;
    finish_element(pivot);

    pivot.pivot = static_cast<Column>(pivots_.size());
    pivots_.push_back({unknowns, pivot.degree, none});
    cost_ = cost_ + FactorCost::of(unknowns, pivot.degree);
    return cost_ +
           FactorCost::of(static_cast<double>(std::max<Index>(pivot.degree - halo_weight_, 0)), 0);
  }

  /// The new element is the union of the pivot's variables and its elements, which it absorbs.
  void form_element(Column p) {
    Vertex& pivot = vertices_[p];
    make_room(std::min<Index>(pivot.degree, vertices_.size()));
    const Index start = used_;
    Column size = 0;
    const auto take = [&](const Column* v, const Column* end) {
      for (; v != end; ++v) {
        Vertex& variable = vertices_[*v];
        if (variable.weight <= 0) continue;
        size += variable.weight;
        variable.weight = -variable.weight;
        unlink(*v);
        pool_[used_++] = *v;
      }
    };
    const Column* list = pool_.data() + pivot.start;
    for (Column k = 0; k < pivot.elements; ++k) {
      Vertex& element = vertices_[list[k]];
      if (element.stamp == 0) continue;
      take(pool_.data() + element.start, pool_.data() + element.start + element.length);
      absorb(element, p);
    }
    take(list + pivot.elements, list + pivot.length);
    pivot.start = start;
    pivot.length = static_cast<Column>(used_ - start);
    pivot.elements = none;
    pivot.degree = size;
  }

  static void absorb(Vertex& vertex, Column heir) {
    vertex.heir = heir;
    vertex.stamp = 0;
    vertex.weight = 0;
    vertex.length = 0;
  }

  void make_room(Index extra) {
    if (used_ + extra <= pool_.size()) return;
    Index live = 0;
    for (const Vertex& vertex : vertices_) live += vertex.length;
    Buffer<Column> pool(std::max(pool_.size(), 2 * (live + extra)));
    used_ = 0;
    for (Vertex& vertex : vertices_) {
      if (vertex.length == 0) continue;
      std::copy_n(pool_.data() + std::exchange(vertex.start, used_), vertex.length,
                  pool.data() + used_);
      used_ += vertex.length;
    }
    pool_ = std::move(pool);
  }

  void measure_other_elements(const Column* first, const Column* last) {
    const Index stamp = stamp_;
    for (const Column* v = first; v != last; ++v) {
      const Vertex& variable = vertices_[*v];
      const Column weight = -variable.weight;
      const Column* list = pool_.data() + variable.start;
      for (const Column* end = list + variable.elements; list != end; ++list) {
        Vertex& element = vertices_[*list];
        if (element.stamp != 0)
          element.stamp =
              (element.stamp >= stamp ? element.stamp : stamp + element.degree) - weight;
      }
    }
  }

  /// Prunes a variable's list and bounds its degree outside the new element. If it has no other
  /// neighbours it joins the pivot, and its weight is returned.
  Column update_variable(Column v, Column p) {
    Vertex& variable = vertices_[v];
    Column* list = pool_.data() + variable.start;
    const Column* from = list;
    const Column* end = list + variable.length;
    Column* to = list;
    visits_ += variable.length;
    Index degree = 0;
    std::uint32_t hash = 0;
    for (const Column* stop = list + variable.elements; from != stop; ++from) {
      Vertex& element = vertices_[*from];
      if (element.stamp > stamp_) {
        degree += element.stamp - stamp_;
        hash += static_cast<std::uint32_t>(*to++ = *from);
      } else if (element.stamp == stamp_) {
        absorb(element, p);
      }
    }
    Column* first_variable = to;
    for (; from != end; ++from) {
      const Column weight = std::max<Column>(vertices_[*from].weight, 0);
      degree += weight;
      hash += weight > 0 ? static_cast<std::uint32_t>(*from) : 0;
      *to = *from;
      to += weight > 0 ? 1 : 0;
    }
    if (degree == 0 && v < inner_) {
      const Column weight = -variable.weight;
      vertices_[p].degree -= weight;
      absorb(variable, p);
      return weight;
    }
    // The pivot, or an element that it absorbed, has left the list, so there is room for it.
    *to = *first_variable;
    *first_variable = *list;
    *list = p;
    variable.elements = static_cast<Column>(first_variable - list + 1);
    variable.length = static_cast<Column>(to - list + 1);
    variable.degree = static_cast<Column>(std::min<Index>(variable.degree, degree));
    // Scrambled and scaled to the table, which is several times faster than a division.
    const std::uint64_t scrambled = hash * 0x9e3779b1U;
    variable.previous =
        static_cast<Column>(scrambled * static_cast<std::uint64_t>(vertices_.size()) >> 32U);
    variable.next = std::exchange(first_of_hash_[variable.previous], v);
    return 0;
  }

  /// Merges the variables in v's hash bucket that have the same neighbours.
  void merge_twins(Column v) {
    if (vertices_[v].weight == 0) return;
    Column i = std::exchange(first_of_hash_[vertices_[v].previous], none);
    for (; i != none && vertices_[i].next != none; i = vertices_[i].next, ++stamp_) {
      Vertex& kept = vertices_[i];
      const Column* list = pool_.data() + kept.start;
      for (Column k = 1; k < kept.length; ++k) vertices_[list[k]].stamp = stamp_;
      for (Column* j = &kept.next; *j != none;) {
        Vertex& other = vertices_[*j];
        const Column* others = pool_.data() + other.start;
        const bool is_twin = (i < inner_) == (*j < inner_) && other.length == kept.length &&
                             other.elements == kept.elements &&
                             std::all_of(others + 1, others + other.length,
                                         [&](Column w) { return vertices_[w].stamp == stamp_; });
        if (is_twin) {
          kept.weight += other.weight;
          absorb(other, i);
          *j = other.next;
        } else {
          j = &other.next;
        }
      }
    }
  }

  void finish_element(Vertex& pivot) {
    Column* list = pool_.data() + pivot.start;
    Column kept = 0;
    for (Column k = 0; k < pivot.length; ++k) {
      Vertex& variable = vertices_[list[k]];
      if (variable.weight == 0) continue;
      variable.weight = -variable.weight;
      variable.degree = static_cast<Column>(
          std::min(Index{variable.degree} + pivot.degree, remaining_) - variable.weight);
      link(list[kept++] = list[k], rank_of(variable, pivot.degree - variable.weight));
    }
    pivot.length = kept;
    pivot.stamp = 1;
    used_ = pivot.start + kept;
  }

  Elimination finish() {
    for (const Vertex& vertex : vertices_) {
      if (vertex.elements == none && vertex.heir != none)
        pivots_[vertex.pivot].parent = vertices_[vertex.heir].pivot;
    }
    Buffer<Column> pivot_of(inner_);
    for (Column first = 0; first < inner_; ++first) {
      Column root = first;
      while (vertices_[root].pivot == none) root = vertices_[root].heir;
      pivot_of[first] = vertices_[root].pivot;
      for (Column v = first; v != root; v = vertices_[v].heir) vertices_[v].pivot = pivot_of[first];
    }
    return {std::move(pivots_), std::move(pivot_of), cost_, static_cast<double>(visits_)};
  }

  Index n_;
  Column inner_;
  bool ranks_by_fill_;
  Buffer<Column> first_of_rank_;
  Buffer<Column> first_of_hash_;
  Buffer<Vertex> vertices_;
  Buffer<Column> pool_;
  std::vector<Pivot> pivots_;
  FactorCost cost_;
  Index visits_ = 0;
  Index used_ = 0;
  Index remaining_ = 0;
  Index halo_weight_ = 0;
  Index stamp_ = 2;
  Column least_rank_ = 0;
};

}  // namespace thalweg::detail
