// The names and options of the minimisers, read from their table.

#include "methods.hpp"

#include "names.hpp"
#include "thalweg/minimize/methods/table.hpp"

namespace thalweg::python {
namespace {

template <class Method>
void read_options(py::handle given, Method& method) {
  detail::for_each_option(method, OptionReader{given});
}

/// Python has one argument for the restart rule and its period.
void read_options(py::handle given, NonlinearCg& method) {
  if (const py::object beta = attribute(given, "beta"); !beta.is_none())
    method.beta = value_named(beta, detail::beta_formulas);
  const py::object restart = attribute(given, "restart");
  if (py::isinstance<py::str>(restart)) {
    method.restart = value_named(restart, detail::restart_rules);
  } else {
    method.period = optional_value<Index>(restart);
  }
}

template <class Method>
DirectionMaker read_as(py::handle given) {
  Method method;
  read_options(given, method);
  return [method](Index n, const detail::Problem<Vector>& problem) {
    auto slot = std::make_shared<detail::DirectionSlot<Method, Vector>>(method, n, problem);
    return std::shared_ptr<detail::Direction<Vector>>(slot, &slot->get());
  };
}

struct MethodReader {
  const char* name;
  DirectionMaker (*read)(py::handle);
};

#define THALWEG_DETAIL_READER(Method) {detail::name_of<Method>, read_as<Method>},
constexpr MethodReader method_readers[] = {THALWEG_DETAIL_FOR_EACH_METHOD(THALWEG_DETAIL_READER)};
#undef THALWEG_DETAIL_READER

}  // namespace

DirectionMaker read_method(py::handle options) {
  const std::string kind = kind_of(options);
  if (kind == detail::name_of<DefaultMethod>) return read_as<DefaultMethod>(options);
  for (const MethodReader& reader : method_readers) {
    if (kind == reader.name) return reader.read(options);
  }
  detail::reject("unknown method '", kind, "'");
}

void bind_methods(py::module_& module) {
  module.def("method_names", [] { return names_in(method_readers); });
  module.def("beta_names", [] { return names_in(detail::beta_formulas); });
  module.def("restart_names", [] { return names_in(detail::restart_rules); });
}

}  // namespace thalweg::python
