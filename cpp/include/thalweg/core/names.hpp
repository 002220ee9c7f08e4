#pragma once

// How methods, step rules and their options are named for other languages.

#include <type_traits>

namespace thalweg::detail {

/// A row of an enum's table.
template <class Enum>
struct Named {
  const char* name;
  Enum value;
};

/// Specialised beside the options of each method and step rule.
template <class Options>
inline constexpr const char* name_of = nullptr;

/// Calls visit(name, field) for each option. Options that have fields overload it beside them.
template <class Options, class Visit, std::enable_if_t<std::is_empty_v<Options>, int> = 0>
void for_each_option(Options& /*options*/, const Visit& /*visit*/) {}

}  // namespace thalweg::detail
