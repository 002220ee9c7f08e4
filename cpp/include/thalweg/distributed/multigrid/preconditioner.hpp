#pragma once

// Multigrid on the whole of a distributed matrix.

#include <array>
#include <memory>
#include <optional>

#include "thalweg/distributed/multigrid/finest.hpp"
#include "thalweg/distributed/partitioned.hpp"
#include "thalweg/precondition/amg.hpp"

namespace thalweg::detail {

/// What the options of all processes must have in common. A 0 stands for what is not given.
struct AmgShape {
  Index node_size = 0;
  Index modes = 0;
  Index dimensions = 0;

  /// Collective. Nothing if processes that have rows differ. `options` is for `rows` unknowns.
  static std::optional<AmgShape> agreed(const Communicator& comm, const Amg& options, Index rows) {
    std::array<double, 6> extremes{0, -infinity, 0, -infinity, 0, -infinity};
    comm.agree_on([&] {
      const auto columns = [](const Eigen::MatrixXd& m) { return m.size() > 0 ? m.cols() : 0; };
      const std::array<Index, 3> own{declared_node_size(options, rows).value_or(0),
                                     columns(options.near_null_space),
                                     columns(options.coordinates)};
      for (std::size_t k = 0; rows > 0 && k < own.size(); ++k)
        extremes[2 * k + 1] = -(extremes[2 * k] = static_cast<double>(own[k]));
    });
    comm.max(extremes.data(), extremes.size());
    for (std::size_t k = 0; k < extremes.size(); k += 2) {
      if (extremes[k] != -extremes[k + 1]) return std::nullopt;
    }
    return {{static_cast<Index>(extremes[0]), static_cast<Index>(extremes[2]),
             static_cast<Index>(extremes[4])}};
  }
};

/// The serial set-up and cycle, on distributed domains. Everything in it is collective.
template <class Real>
class DistributedAmg final : public Preconditioner<Real> {
 public:
  DistributedAmg(Operator<Real>& a, std::shared_ptr<const Amg> options, AmgShape shape)
      : Preconditioner<Real>(PreconditionerTraits<Real>::strong(Amg::name)),
        options_(std::move(options)),
        shape_(shape),
        multigrid_(this->traits_) {
    update(a);
  }

  double apply(const Real* r, Real* z) override {
    if (!moved_) return multigrid_.apply(r, z);
    moved_->forth.send(r, moved_->r.data());
    const double inner_product = multigrid_.apply(moved_->r.data(), moved_->z.data());
    moved_->back.send(moved_->z.data(), z);
    return inner_product;
  }

  void update(Operator<Real>& a) override {
    Partitioned<Real>& matrix = *as<Partitioned<Real>>(a);
    const ScopedValue<bool> frugal(pool_is_frugal(), true);
    matrix.halo().comm().run_guarded([&] { set_up(matrix); });
  }

 private:
  /// For a finest level that is split otherwise than the caller's rows.
  struct Moved {
    Route forth;
    Route back;
    Buffer<Real> r;
    Buffer<Real> z;
  };

  void set_up(Partitioned<Real>& matrix) {
    const Communicator& comm = matrix.halo().comm();
    const GivenRows given = matrix.rows();
    const Index parts = matrix.local_block().reals_per_unknown();
    const Index node_size = choose_node_size(
        given, parts, shape_.node_size > 0 ? std::optional(shape_.node_size) : std::nullopt);
    const Partition& unknowns = matrix.halo().partition();
    const Partition from = unknowns.divided(parts);
    const Partition nodes = thinned(from.grouped(node_size), node_size);
    const Partition to = nodes.divided(node_size);
    WholeNodes finest =
        NodeGathering(comm, given, anchors_of(matrix), from, nodes, node_size).run();

    const Real* diagonal = matrix.diagonal();
    moved_.reset();
    if (!(from == to)) {
      moved_ = {route_between(comm, from, to), route_between(comm, to, from),
                Buffer<Real>(to.own()), Buffer<Real>(to.own())};
      moved_->forth.send(std::exchange(diagonal, moved_->r.data()), moved_->r.data());
    }
    const Eigen::MatrixXd modes =
        move_rows(comm, options_->near_null_space, shape_.modes, unknowns, to.grouped(parts));
    const Eigen::MatrixXd coordinates =
        move_rows(comm, options_->coordinates, shape_.dimensions, from.grouped(node_size), nodes);
    multigrid_.set_up({given, parts, node_size, finest.domain, finest.a.view(), diagonal,
                       shape_.modes > 0 ? &modes : nullptr,
                       shape_.dimensions > 0 ? &coordinates : nullptr, std::move(finest.a)});
  }

  static Buffer<double> anchors_of(Partitioned<Real>& matrix) {
    const std::vector<Anchor>& anchors = matrix.local_block().anchors();
    Buffer<double> additions(anchors.empty() ? 0 : matrix.size(), 0.0);
    for (const Anchor& anchor : anchors) additions[anchor.row] += anchor.weight;
    return additions;
  }

  static Eigen::MatrixXd move_rows(const Communicator& comm, const Eigen::MatrixXd& given,
                                   Index columns, const Partition& from, const Partition& to) {
    const Route route = route_between(comm, from, to);
    Eigen::MatrixXd moved(to.own(), columns);
    for (Index k = 0; k < columns; ++k)
      route.send(given.data() + k * from.own(), moved.data() + k * to.own());
    return moved;
  }

  std::shared_ptr<const Amg> options_;
  AmgShape shape_;
  Multigrid<Real> multigrid_;
  std::optional<Moved> moved_;
};

}  // namespace thalweg::detail
