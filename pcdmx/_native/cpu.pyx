"""What this processor and this build can do."""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    #define PCDMX_HAS(feature) __builtin_cpu_supports(feature)
    #else
    #define PCDMX_HAS(feature) 0
    #endif
    #define PCDMX_AVX2 (PCDMX_HAS("avx2") && PCDMX_HAS("fma"))
    #define PCDMX_AVX512 (PCDMX_HAS("avx512f") && PCDMX_HAS("avx512dq") && PCDMX_HAS("avx512vl"))
    #ifdef _OPENMP
    #define PCDMX_OPENMP 1
    #else
    #define PCDMX_OPENMP 0
    #endif
    static void pcdmx_team_of_one(void) {
        volatile int members = 0;  /* an empty region would be optimised away */
        #pragma omp parallel num_threads(1)
        members = members + 1;
    }
    """
    bint PCDMX_AVX2, PCDMX_AVX512, PCDMX_OPENMP
    void pcdmx_team_of_one()

SUPPORTS = {"baseline": True, "avx2": PCDMX_AVX2, "avx512": PCDMX_AVX512}
OPENMP = PCDMX_OPENMP


def start_team_of_one():
    """Have OpenMP do to this thread what it does before the thread's first parallel region."""
    pcdmx_team_of_one()
