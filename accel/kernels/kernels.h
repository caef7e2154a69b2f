/* What the kernels share. Each is defined, and documented, by its twin in the Python file of the
   same name. All matrices are in C order, so LAPACK sees their transposes. */

#define Py_LIMITED_API 0x030B0000
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL accel_numpy_api
#ifndef IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#endif
#include <Python.h>
#include <math.h>
#include <numpy/arrayobject.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

typedef Py_ssize_t Size;
enum { ANY = -1, MOST_HELD = 16 };

/* A vector has one column. A block is a vector or a matrix. */
typedef struct {
    PyObject *object;
    double *at;
    Size rows, columns;
    int dimensions;
} Block;

typedef struct {
    Size *at, count;
} Indices;

/* One call from Python. It owns all that the functions below return, until the kernel ends. Once
   one of them has failed the others do nothing, so a kernel checks `failed` before it computes. */
typedef struct {
    PyObject *const *arguments;
    Size remaining;
    bool failed;
    int objects, buffers;
    PyObject *object[MOST_HELD];
    void *buffer[MOST_HELD];
} Call;

/* The next argument. Arrays that are only read are converted if need be. */
Block next_block(Call *call);
Block next_vector(Call *call, Size length);
Block next_matrix(Call *call, Size rows, Size columns);
Block next_square(Call *call);
Block next_output(Call *call, int dimensions);
bool next_is_none(Call *call); /* Takes the argument only if it is. */
const npy_bool *next_mask(Call *call, Size *length);
double next_number(Call *call);
Size next_index(Call *call, Size end);
Indices next_indices(Call *call, Size end);
Indices next_index_array(Call *call, Size end);

void require(Call *call, bool sizes_agree);
Block new_array(Call *call, int type, int dimensions, Size rows, Size columns);
#define new_vector(call, length) new_array(call, NPY_DOUBLE, 1, length, 1)
#define new_matrix(call, rows, columns) new_array(call, NPY_DOUBLE, 2, rows, columns)
void *scratch(Call *call, Size count); /* Room for so many doubles */

/* SciPy's BLAS and LAPACK */
extern double (*ddot)(int *, double *, int *, double *, int *);
extern double (*dnrm2)(int *, double *, int *);
extern void (*dgemv)(char *, int *, int *, double *, double *, int *, double *, int *, double *,
                     double *, int *);
extern void (*dgemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *,
                     int *, double *, double *, int *);
extern void (*dpotrf)(char *, int *, double *, int *, int *);
extern void (*dtrtri)(char *, char *, int *, double *, int *, int *);
extern void (*dgeev)(char *, char *, int *, double *, int *, double *, double *, double *, int *,
                     double *, int *, double *, int *, int *);
#define INT(value) (&(int){(int)(value)})
#define REAL(value) (&(double){value})

static inline Size smaller(Size a, Size b) { return a < b ? a : b; }

static inline double dot(Size length, double *a, double *b) {
    return ddot(INT(length), a, INT(1), b, INT(1));
}

/* The length, free of overflow and underflow. BLAS's own is slow, and seldom needed. */
static inline double norm_of(Size length, double *v) {
    double square = dot(length, v, v);
    return 1e-250 < square && square < 1e250 ? sqrt(square) : dnrm2(INT(length), v, INT(1));
}

/* c = a·b, of shape rows × columns. With `turned`, a is stored as its transpose. */
static inline void multiply(Size rows, Size inner, Size columns, bool turned, double *a, double *b,
                            double *c) {
    if (rows && inner && columns)
        dgemm("N", turned ? "T" : "N", INT(columns), INT(rows), INT(inner), REAL(1), b,
              INT(columns), a, INT(turned ? rows : inner), REAL(0), c, INT(columns));
}

/* Copy the leading corner of `from` into the square `to`, but for its first row and column. */
static inline void shift_into(Block to, Block from) {
    for (Size i = 1; i < to.rows; i++)
        memcpy(to.at + i * to.rows + 1, from.at + (i - 1) * from.columns,
               (to.rows - 1) * sizeof(double));
}

#define EACH_KERNEL(DO)                                                                            \
    DO(square) DO(subtract) DO(advance) DO(products) DO(step_products) DO(combine) DO(transform)   \
    DO(gram) DO(positive_among) DO(count_below)                                                    \
    DO(aged) DO(insert) DO(factor) DO(negligible) DO(reduce) DO(first_narrow) DO(solve) DO(unmix)  \
    DO(extend) DO(negative_definite) DO(project) DO(leading) DO(growth) DO(follow) DO(onward)      \
    DO(length) DO(stride)

#define KERNEL(name) PyObject *kernel_##name(Call *call)
#define DECLARE(name) KERNEL(name);
EACH_KERNEL(DECLARE)
