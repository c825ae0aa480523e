/* Small discrete Fourier transforms, y[k] = sum_j x[j] exp(+2 pi i jk/r), in place.
 *
 * Every SIMD lane holds another band, so these are the scalar formulas and need no shuffles.
 * The radix is a constant wherever they are inlined: loops unroll and the sines fold.
 */

typedef REAL vec __attribute__((vector_size(BYTES)));
typedef struct { vec re, im; } cvec;

#define LANES ((int)(BYTES / sizeof(REAL)))
#define MAX_RADIX 16
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

INLINE cvec add(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec sub(cvec a, cvec b) { return (cvec){a.re - b.re, a.im - b.im}; }
INLINE cvec add_i(cvec a, cvec b) { return (cvec){a.re - b.im, a.im + b.re}; } /* a + ib */
INLINE cvec sub_i(cvec a, cvec b) { return (cvec){a.re + b.im, a.im - b.re}; } /* a - ib */
INLINE cvec scale(cvec a, REAL s) { return (cvec){a.re * s, a.im * s}; }
INLINE cvec turn(cvec a, REAL c, REAL s) { return (cvec){a.re * c - a.im * s, a.re * s + a.im * c}; }

/* Exchanging the real and imaginary parts before and after a transform reverses its sign. */
INLINE cvec exchange(cvec a) { return (cvec){a.im, a.re}; }

INLINE void dft2(cvec *x)
{
    cvec a = x[0], b = x[1];
    x[0] = add(a, b);
    x[1] = sub(a, b);
}

INLINE void dft3(cvec *x)
{
    cvec even = add(x[1], x[2]), odd = scale(sub(x[1], x[2]), 0.86602540378443864676);
    cvec centre = sub(x[0], scale(even, 0.5));
    x[0] = add(x[0], even);
    x[1] = add_i(centre, odd);
    x[2] = sub_i(centre, odd);
}

INLINE void dft4(cvec *x)
{
    cvec a = add(x[0], x[2]), b = sub(x[0], x[2]), c = add(x[1], x[3]), d = sub(x[1], x[3]);
    x[0] = add(a, c);
    x[1] = add_i(b, d);
    x[2] = sub(a, c);
    x[3] = sub_i(b, d);
}

INLINE void dft5(cvec *x)
{
    const REAL c1 = 0.30901699437494742410, c2 = -0.80901699437494742410;
    const REAL s1 = 0.95105651629515357212, s2 = 0.58778525229247312917;
    cvec even1 = add(x[1], x[4]), even2 = add(x[2], x[3]), odd1 = sub(x[1], x[4]), odd2 = sub(x[2], x[3]);
    cvec a1 = add(add(x[0], scale(even1, c1)), scale(even2, c2)), b1 = add(scale(odd1, s1), scale(odd2, s2));
    cvec a2 = add(add(x[0], scale(even1, c2)), scale(even2, c1)), b2 = sub(scale(odd1, s2), scale(odd2, s1));
    x[0] = add(x[0], add(even1, even2));
    x[1] = add_i(a1, b1);
    x[2] = add_i(a2, b2);
    x[3] = sub_i(a2, b2);
    x[4] = sub_i(a1, b1);
}

INLINE void elementary(int r, cvec *x)
{
    if (r == 2) dft2(x);
    if (r == 3) dft3(x);
    if (r == 4) dft4(x);
    if (r == 5) dft5(x);
}

/* a exp(2 pi i k/n) */
INLINE cvec root(cvec a, int k, int n)
{
    const double angle = 6.28318530717958647693 * k / n;
    if (k == 0) return a;
    if (4 * k == n) return (cvec){-a.im, a.re};
    return turn(a, __builtin_cos(angle), __builtin_sin(angle));
}

/* Length p q: Good-Thomas where the factors are coprime, which needs no twiddles; else Cooley-Tukey. */
INLINE void composite(int p, int q, cvec *x)
{
    const int n = p * q, coprime = q % p != 0;
    cvec part[5][5], column[5];
    UNROLLED for (int j = 0; j < q; j++) {
        UNROLLED for (int a = 0; a < p; a++) column[a] = x[coprime ? (q * a + p * j) % n : q * a + j];
        elementary(p, column);
        UNROLLED for (int b = 0; b < p; b++) part[b][j] = coprime ? column[b] : root(column[b], j * b, n);
    }
    UNROLLED for (int b = 0; b < p; b++) elementary(q, part[b]);
    UNROLLED for (int k = 0; k < n; k++) x[k] = part[k % p][coprime ? k % q : k / p];
}

INLINE void dft(int r, cvec *x)
{
    if (r <= 5) elementary(r, x);
    else if (r == 16) composite(4, 4, x);
    else if (r == 6 || r == 8 || r == 10) composite(2, r / 2, x);
    else composite(3, r / 3, x);
}

/* Run the statement with R a compile-time constant equal to `radix`. */
#define RADIX_CASE(r, ...) case r: { enum { R = r }; __VA_ARGS__; } break;
#define WITH_RADIX(radix, ...)                                                                     \
    switch (radix) {                                                                               \
        RADIX_CASE(1, __VA_ARGS__) RADIX_CASE(2, __VA_ARGS__) RADIX_CASE(3, __VA_ARGS__)           \
        RADIX_CASE(4, __VA_ARGS__) RADIX_CASE(5, __VA_ARGS__) RADIX_CASE(6, __VA_ARGS__)           \
        RADIX_CASE(8, __VA_ARGS__) RADIX_CASE(9, __VA_ARGS__) RADIX_CASE(10, __VA_ARGS__)          \
        RADIX_CASE(12, __VA_ARGS__) RADIX_CASE(15, __VA_ARGS__) RADIX_CASE(16, __VA_ARGS__)        \
    }
