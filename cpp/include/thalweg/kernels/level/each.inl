// Compiles the file named by THALWEG_DETAIL_KERNELS once for each vector level, in that level's
// namespace and with its instructions enabled. Only those functions get the instructions: Eigen and
// the standard library are compiled once, under the user's flags. THALWEG_DETAIL_SINGLE_TOO adds a
// copy for packs of one, which is inlined.

#ifdef THALWEG_DETAIL_SINGLE_TOO
#pragma push_macro("THALWEG_DETAIL_KERNEL")
#undef THALWEG_DETAIL_KERNEL
#define THALWEG_DETAIL_KERNEL THALWEG_DETAIL_FLAT
namespace thalweg::detail::single {
#include THALWEG_DETAIL_KERNELS
}
#pragma pop_macro("THALWEG_DETAIL_KERNEL")
#undef THALWEG_DETAIL_SINGLE_TOO
#endif

namespace thalweg::detail::portable {
#include THALWEG_DETAIL_KERNELS
}

#ifdef THALWEG_DETAIL_X86
THALWEG_DETAIL_BEGIN_AVX2
namespace thalweg::detail::avx2 {
#include THALWEG_DETAIL_KERNELS
}
THALWEG_DETAIL_END_TARGET

THALWEG_DETAIL_BEGIN_AVX512
namespace thalweg::detail::avx512 {
#include THALWEG_DETAIL_KERNELS
}
THALWEG_DETAIL_END_TARGET
#endif

#undef THALWEG_DETAIL_KERNELS
