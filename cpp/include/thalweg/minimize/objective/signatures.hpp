#pragma once

// Finds out which derivatives a C++ functor has, and in which form, and calls them.

#include <Eigen/Core>
#include <tuple>
#include <type_traits>
#include <utility>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// Stands for a function that was not given.
struct Absent {};

template <class Void, template <class...> class Expression, class... Types>
struct Detector : std::false_type {};

template <template <class...> class Expression, class... Types>
struct Detector<std::void_t<Expression<Types...>>, Expression, Types...> : std::true_type {};

template <template <class...> class Expression, class... Types>
inline constexpr bool is_valid = Detector<void, Expression, Types...>::value;

// The last parameter of a function that is neither generic nor overloaded, and has two or more.

template <class First, class Second, class... Rest>
struct LastOf {
  using Type = std::tuple_element_t<sizeof...(Rest), std::tuple<Second, Rest...>>;
};

template <class R, class A, class B, class... Rest>
LastOf<A, B, Rest...> last_of(R (*)(A, B, Rest...));
template <class R, class C, class A, class B, class... Rest>
LastOf<A, B, Rest...> last_of(R (C::*)(A, B, Rest...));
template <class R, class C, class A, class B, class... Rest>
LastOf<A, B, Rest...> last_of(R (C::*)(A, B, Rest...) const);
template <class F>
auto last_of(const F& /*functor*/) -> decltype(last_of(&F::operator()));

template <class F>
using LastParameter = typename decltype(last_of(std::declval<std::decay_t<F>>()))::Type;

/// Whether a function takes its last argument as a copy of a matrix or vector. Views such as
/// Eigen::Ref are not copies.
template <class F>
using CopiesOutput =
    std::enable_if_t<std::is_same_v<LastParameter<F>, typename LastParameter<F>::PlainObject>>;

/// Then its last argument is an input, as v is in Hv = product(x, v).
template <class F>
using ReturnsVector = typename std::decay_t<
    std::invoke_result_t<F&, LastParameter<F>, LastParameter<F>>>::StorageKind;

/// Declares a callable that stands for the member `name` of a functor.
#define THALWEG_DETAIL_MEMBER(Call, name)                     \
  struct Call {                                               \
    template <class F, class... Arguments>                    \
    auto operator()(F& f, Arguments&&... in) const            \
        -> decltype(f.name(std::forward<Arguments>(in)...)) { \
      return f.name(std::forward<Arguments>(in)...);          \
    }                                                         \
    template <class F>                                        \
    using Member = decltype(&std::decay_t<F>::name);          \
  }

THALWEG_DETAIL_MEMBER(GradientMember, gradient);
THALWEG_DETAIL_MEMBER(HessianMember, hessian);
THALWEG_DETAIL_MEMBER(ProductMember, hessian_product);
THALWEG_DETAIL_MEMBER(JacobianMember, jacobian);
#undef THALWEG_DETAIL_MEMBER

/// A derivative of type Out, which a functor gives as name(in..., out) or as out = name(in...).
template <class Call, class Functor, class Out, class... In>
struct DerivativeOf {
  template <class F, class Same>
  using ReturnsOut = std::enable_if_t<std::is_same_v<
      typename std::decay_t<std::invoke_result_t<Call, F&, const In&...>>::StorageKind,
      typename Same::StorageKind>>;

  template <class F>
  using MemberCopiesOutput =
      std::enable_if_t<std::is_member_function_pointer_v<typename Call::template Member<F>>,
                       CopiesOutput<typename Call::template Member<F>>>;

  static constexpr bool fills = std::is_invocable_v<Call, Functor&, const In&..., Out&>;
  static constexpr bool exists =
      std::disjunction_v<std::bool_constant<fills>, Detector<void, ReturnsOut, Functor, Out>>;

  static_assert(!(fills && is_valid<MemberCopiesOutput, Functor>),
                "a member function takes the derivative that it should fill by value, so its work "
                "is lost; add an & to its last parameter");

  /// Whether it would take a temporary for its output, as one that takes that by value does.
  static constexpr bool may_copy() {
    return std::conjunction_v<std::bool_constant<fills>,
                              std::is_invocable<Call, Functor&, const In&..., Out>>;
  }

  THALWEG_DETAIL_INLINE static void call(Functor& f, const In&... in, Out& out) {
    if constexpr (fills) {
      Call{}(f, in..., out);
    } else {
      out = Call{}(f, in...);
    }
  }
};

}  // namespace thalweg::detail
