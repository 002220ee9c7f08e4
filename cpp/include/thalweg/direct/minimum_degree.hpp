#pragma once

// The minimum-degree ordering.

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "thalweg/kernels/csr.hpp"
#include "thalweg/kernels/layouts/blocks.hpp"

namespace thalweg::detail {

/// Unknowns that are eliminated together, and the dense front that they make.
struct Pivot {
  Column unknowns = 0;
  Column border = 0;   ///< The later unknowns that they couple.
  Column parent = -1;  ///< A later pivot whose front holds that border.
};

struct Elimination {
  std::vector<Pivot> pivots;  ///< In order.
  Buffer<Column> pivot_of;    ///< For each unknown.
};

struct FactorCost {
  double flops = 0;
  double nonzeros = 0;

  static FactorCost of(double unknowns, double border) {
    const double front = unknowns + border;
    return {(front * front * front - border * border * border) / 3,
            unknowns * (border + (unknowns + 1) / 2)};
  }

  FactorCost operator+(const FactorCost& other) const {
    return {flops + other.flops, nonzeros + other.nonzeros};
  }
};

/// Approximate minimum degree (Amestoy, Davis and Duff, SIAM J. Matrix Anal. Appl. 17, 1996), on a
/// symmetric pattern.
///
/// Eigen has this ordering too. This one starts with the unknowns of a mesh node merged, can be
/// interrupted, and gives up as soon as the factor is sure to cost more than a budget.
///
/// Each vertex is first a variable, whose list holds the elements and then the variables next to
/// it. Once eliminated it is an element, whose list holds the variables that it couples.
class MinimumDegree {
 public:
  template <class Scalar>
  static std::optional<Elimination> run(const CsrView<Scalar>& a, FactorCost budget,
                                        double most_visits = infinity) {
    MinimumDegree ordering(a.rows);
    ordering.read_graph(a.offsets, a.columns);
    while (ordering.remaining_ > 0) {
      const FactorCost least = ordering.eliminate_next();
      if (least.flops > budget.flops || least.nonzeros > budget.nonzeros ||
          static_cast<double>(ordering.visits_) > most_visits)
        return std::nullopt;
    }
    return ordering.finish();
  }

 private:
  static constexpr Column none = -1;

  struct Vertex {
    Index start;
    Index stamp;  ///< An element's size outside the pivot, above stamp_; 0 once it is absorbed.
    Column length;
    Column elements;  ///< How many of a variable's list are elements; `none` for an element.
    Column weight;    ///< The unknowns merged here; negative while in the pivot's element.
    Column degree;    ///< For an element, its size.
    Column next;      ///< In a list of equal degrees, or of equal hashes.
    Column previous;  ///< In the first of those lists; the hash in the second.
    Column heir;      ///< What it was merged or absorbed into.
    Column pivot;
  };

  explicit MinimumDegree(Index n) : n_(n), node_of_(n), first_of_degree_(n + 1, none) {}

  /// A long row is scanned at each step that touches it, so the longest are left for last. If they
  /// are few, that adds little fill even when they are only a few times the usual length.
  static Index longest_sparse_row(const CsrView<char>& a) {
    const auto surely =
        static_cast<Index>(std::max(64.0, 10 * std::sqrt(static_cast<double>(a.rows))));
    const Index perhaps =
        std::clamp<Index>(6 * a.nonzeros() / std::max<Index>(a.rows, 1), 64, surely);
    Index longer = 0;
    for (Index i = 0; i < a.rows; ++i) longer += a.length(i) > perhaps ? 1 : 0;
    return longer <= 32 ? perhaps : surely;
  }

  void read_graph(const Index* offsets, const Column* columns) {
    const CsrView<char> a{n_, n_, offsets, columns};
    const Index dense = longest_sparse_row(a);
    Column nodes = 0;
    Index entries = 0;
    for (Index i = 0; i < n_; ++i) {
      if (a.length(i) > dense) {
        node_of_[i] = none;
        ++postponed_;
      } else if (i > 0 && has_pattern_of_previous_row(a, i) &&
                 a.lower_bound(i, i + 1) - a.lower_bound(i, i - 1) == 2) {
        node_of_[i] = nodes - 1;
      } else {
        node_of_[i] = nodes++;
        entries += a.length(i);
      }
    }
    remaining_ = n_ - postponed_;
    vertices_ = Buffer<Vertex>(nodes);
    first_of_hash_ = Buffer<Column>(nodes, none);
    pool_ = Buffer<Column>(entries + entries / 2 + 2 * Index{nodes});
    for (Index i = 0; i < n_; ++i) {
      const Column node = node_of_[i];
      if (node == none) continue;
      Vertex& vertex = vertices_[node];
      if (i > 0 && node_of_[i - 1] == node) {
        ++vertex.weight;
        --vertex.degree;
        continue;
      }
      vertex = {used_, 1, 0, 0, 1, 0, none, none, none, none};
      allow_interrupt(a.length(i));
      Column last = none;
      for (Index k = offsets[i]; k < offsets[i + 1]; ++k) {
        const Column other = node_of_[columns[k]];
        if (other == none || columns[k] == i) continue;
        ++vertex.degree;
        if (other != last && other != node) pool_[used_++] = last = other;
      }
      vertex.length = static_cast<Column>(used_ - vertex.start);
    }
    for (Column node = 0; node < nodes; ++node) link(node);
  }

  void link(Column v) {
    Vertex& vertex = vertices_[v];
    vertex.previous = none;
    vertex.next = std::exchange(first_of_degree_[vertex.degree], v);
    if (vertex.next != none) vertices_[vertex.next].previous = v;
    least_degree_ = std::min(least_degree_, vertex.degree);
  }

  void unlink(const Vertex& vertex) {
    if (vertex.next != none) vertices_[vertex.next].previous = vertex.previous;
    (vertex.previous != none ? vertices_[vertex.previous].next : first_of_degree_[vertex.degree]) =
        vertex.next;
  }

  /// Returns a lower bound on the cost of the whole factor.
  FactorCost eliminate_next() {
    while (first_of_degree_[least_degree_] == none) ++least_degree_;
    const Column p = first_of_degree_[least_degree_];
    Vertex& pivot = vertices_[p];
    unlink(pivot);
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
    pivots_.push_back({unknowns, static_cast<Column>(pivot.degree + postponed_), none});
    cost_ = cost_ + FactorCost::of(unknowns, pivot.degree);
    return cost_ + FactorCost::of(static_cast<double>(pivot.degree + postponed_), 0);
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
        unlink(variable);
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
    if (degree == 0) {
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
        const bool is_twin = other.length == kept.length && other.elements == kept.elements &&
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
      link(list[kept++] = list[k]);
    }
    pivot.length = kept;
    pivot.stamp = 1;
    used_ = pivot.start + kept;
  }

  /// Dense rows come last, as one pivot above all the others.
  Elimination finish() {
    const Column last = postponed_ > 0 ? static_cast<Column>(pivots_.size()) : none;
    for (const Vertex& vertex : vertices_) {
      if (vertex.elements != none) continue;
      pivots_[vertex.pivot].parent = vertex.heir != none ? vertices_[vertex.heir].pivot : last;
    }
    if (postponed_ > 0) pivots_.push_back({static_cast<Column>(postponed_), 0, none});
    for (Column& owner : node_of_) {
      Column root = owner;
      while (root != none && vertices_[root].pivot == none) root = vertices_[root].heir;
      const Column pivot = root != none ? vertices_[root].pivot : last;
      for (Column v = owner; v != root; v = vertices_[v].heir) vertices_[v].pivot = pivot;
      owner = pivot;
    }
    return {std::move(pivots_), std::move(node_of_)};
  }

  Index n_;
  Buffer<Column> node_of_;
  Buffer<Column> first_of_degree_;
  Buffer<Column> first_of_hash_;
  Buffer<Vertex> vertices_;
  Buffer<Column> pool_;
  std::vector<Pivot> pivots_;
  FactorCost cost_;
  Index visits_ = 0;
  Index used_ = 0;
  Index remaining_ = 0;
  Index postponed_ = 0;
  Index stamp_ = 2;
  Column least_degree_ = 0;
};

}  // namespace thalweg::detail
