/* These options delete the compensation of sums and the tests for NaN, without a warning. */
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile this file without -ffast-math, -Ofast or their parts: add -fno-fast-math."
#endif
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24 || (defined(FLT_EVAL_METHOD) && FLT_EVAL_METHOD == 2)
#error "This file needs IEEE float32 without excess precision: on x86, add -msse2 -mfpmath=sse."
#endif
