#pragma once

// The table of methods.

#include <type_traits>
#include <variant>

#include "thalweg/minimize/methods/coordinate_descent.hpp"
#include "thalweg/minimize/methods/default_method.hpp"
#include "thalweg/minimize/methods/partan.hpp"
#include "thalweg/minimize/methods/pure_newton.hpp"
#include "thalweg/minimize/methods/random_search.hpp"
#include "thalweg/minimize/methods/steepest_descent.hpp"
#include "thalweg/minimize/methods/trust_cg.hpp"

namespace thalweg::detail {

/// A method's header gives its options, `name_of`, `for_each_option` and `DirectionOf`. The
/// bindings and thalweg::compiled follow from this list.
using AnyMethod =
    std::variant<DefaultMethod, Bfgs, Lbfgs, NonlinearCg, Newton, PureNewton, NewtonCg, TrustCg,
                 SteepestDescent, Partan, CoordinateDescent, RandomSearch>;

/// Its constructor and destructor are not inline, so that `extern template` keeps the methods out
/// of the caller.
template <class Problem, class... Methods>
class DirectionOf<std::variant<DefaultMethod, Methods...>, Problem>
    : public OneOf<Problem, BoundedQuadratic, Methods...> {
 public:
  DirectionOf(const AnyMethod& method, const Problem& problem);
  ~DirectionOf();
};

template <class Problem, class... Methods>
DirectionOf<std::variant<DefaultMethod, Methods...>, Problem>::DirectionOf(const AnyMethod& method,
                                                                           const Problem& problem) {
  const auto choose = [&](const auto& options) {
    if constexpr (std::is_same_v<decltype(options), const DefaultMethod&>) {
      choose_default(problem, *this);
    } else {
      this->choose(options, problem);
    }
  };
  std::visit(choose, method);
}

template <class Problem, class... Methods>
DirectionOf<std::variant<DefaultMethod, Methods...>, Problem>::~DirectionOf() = default;

}  // namespace thalweg::detail
