/* The extension module: its arguments and results, and the routines that it takes from SciPy. */

#define IMPORTS_NUMPY
#include "kernels.h"

static PyObject *next(Call *call) {
    if (!call->failed && !call->remaining) {
        PyErr_SetString(PyExc_TypeError, "a kernel of accel was given too few arguments");
        call->failed = true;
    }
    if (call->failed) return NULL;
    call->remaining--;
    return *call->arguments++;
}

void require(Call *call, bool sizes_agree) {
    if (call->failed || sizes_agree) return;
    PyErr_SetString(PyExc_ValueError, "an array or a column does not fit the size of x or of the history");
    call->failed = true;
}

static PyObject *hold(Call *call, PyObject *object) {
    if (object) call->object[call->objects++] = object;
    else call->failed = true;
    return object;
}

static Block describe(PyObject *object) {
    if (!object) return (Block){0};
    PyArrayObject *array = (PyArrayObject *)object;
    int dimensions = PyArray_NDIM(array);
    Size columns = dimensions == 2 ? PyArray_DIM(array, 1) : 1;
    return (Block){object, PyArray_DATA(array), PyArray_DIM(array, 0), columns, dimensions};
}

static bool is_ready(PyObject *object, int type) {
    PyArrayObject *array = (PyArrayObject *)object;
    return PyArray_Check(object) && PyArray_TYPE(array) == type && PyArray_ISCARRAY_RO(array) &&
           (PyArray_NDIM(array) == 1 || PyArray_NDIM(array) == 2);
}

static Block next_of_type(Call *call, int type) {
    PyObject *object = next(call);
    if (object && !is_ready(object, type))
        object = hold(call, PyArray_FROMANY(object, type, 0, 0, NPY_ARRAY_IN_ARRAY));
    require(call, object && is_ready(object, type));
    return describe(call->failed ? NULL : object);
}

Block next_block(Call *call) { return next_of_type(call, NPY_DOUBLE); }

Block next_vector(Call *call, Size length) {
    Block v = next_block(call);
    require(call, v.dimensions == 1 && (length == ANY || v.rows == length));
    return v;
}

Block next_matrix(Call *call, Size rows, Size columns) {
    Block a = next_block(call);
    require(call, a.dimensions == 2 && (rows == ANY || a.rows == rows) &&
                      (columns == ANY || a.columns == columns));
    return a;
}

Block next_square(Call *call) {
    Block a = next_block(call);
    require(call, a.dimensions == 2 && a.rows == a.columns);
    return a;
}

Block next_output(Call *call, int dimensions) {
    PyObject *object = next(call);
    require(call, object && is_ready(object, NPY_DOUBLE) &&
                      PyArray_NDIM((PyArrayObject *)object) == dimensions &&
                      PyArray_ISWRITEABLE((PyArrayObject *)object));
    return describe(call->failed ? NULL : object);
}

bool next_is_none(Call *call) {
    return call->remaining && *call->arguments == Py_None && next(call);
}

const npy_bool *next_mask(Call *call, Size *length) {
    Block mask = next_of_type(call, NPY_BOOL);
    require(call, mask.dimensions == 1);
    *length = mask.rows;
    return (const npy_bool *)mask.at;
}

double next_number(Call *call) {
    PyObject *object = next(call);
    double number = object ? PyFloat_AsDouble(object) : 0;
    if (number == -1 && PyErr_Occurred()) call->failed = true;
    return number;
}

static Size index_below(Call *call, PyObject *object, Size end) {
    Size index = object ? PyNumber_AsSsize_t(object, PyExc_OverflowError) : -1;
    if (index == -1 && PyErr_Occurred()) call->failed = true;
    require(call, 0 <= index && index < end);
    return call->failed ? 0 : index;
}

Size next_index(Call *call, Size end) { return index_below(call, next(call), end); }

Indices next_indices(Call *call, Size end) {
    PyObject *list = next(call);
    if (list && !PyList_Check(list)) list = hold(call, PySequence_List(list));
    Size count = list ? PyList_Size(list) : 0;
    Indices indices = {scratch(call, count), count};
    for (Size i = 0; i < count && !call->failed; i++)
        indices.at[i] = index_below(call, PyList_GetItem(list, i), end);
    return indices;
}

Indices next_index_array(Call *call, Size end) {
    Block array = next_of_type(call, NPY_INTP);
    Indices indices = {(Size *)array.at, array.rows};
    bool fits = array.dimensions == 1;
    for (Size i = 0; i < indices.count; i++) fits &= 0 <= indices.at[i] && indices.at[i] < end;
    require(call, fits);
    return indices;
}

Block new_array(Call *call, int type, int dimensions, Size rows, Size columns) {
    npy_intp shape[] = {rows, columns};
    return describe(call->failed ? NULL : hold(call, PyArray_SimpleNew(dimensions, shape, type)));
}

void *scratch(Call *call, Size count) {
    if (call->failed) return NULL;
    void *buffer = PyMem_Malloc(count * sizeof(double));
    if (buffer) return call->buffer[call->buffers++] = buffer;
    call->failed = true;
    return PyErr_NoMemory();
}

static PyObject *run(PyObject *(*kernel)(Call *), PyObject *const *arguments, Size count) {
    Call call;
    call.arguments = arguments;
    call.remaining = count;
    call.failed = false;
    call.objects = call.buffers = 0;
    PyObject *result = kernel(&call);
    while (call.objects) Py_DECREF(call.object[--call.objects]);
    while (call.buffers) PyMem_Free(call.buffer[--call.buffers]);
    return result;
}

#define ENTRY(name)                                                                                \
    static PyObject *enter_##name(PyObject *module, PyObject *const *arguments, Size count) {      \
        return run(kernel_##name, arguments, count);                                               \
    }
EACH_KERNEL(ENTRY)

#define METHOD(name) {#name, (PyCFunction)(void (*)(void))enter_##name, METH_FASTCALL, NULL},
static PyMethodDef methods[] = {EACH_KERNEL(METHOD){NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "accel.kernels._compiled", NULL, -1, methods};

double (*ddot)(int *, double *, int *, double *, int *);
double (*dnrm2)(int *, double *, int *);
void (*dgemv)(char *, int *, int *, double *, double *, int *, double *, int *, double *, double *,
              int *);
void (*dgemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
              double *, double *, int *);
void (*dpotrf)(char *, int *, double *, int *, int *);
void (*dtrtri)(char *, char *, int *, double *, int *, int *);
void (*dgeev)(char *, char *, int *, double *, int *, double *, double *, double *, int *, double *,
              int *, double *, int *, int *);

/* Find a routine as Cython's cimport does, so that building needs neither SciPy nor a BLAS. The
   capsule's name is the routine's signature, which shows whether its integers are C's int. */
static void *from_scipy(const char *library, const char *name) {
    PyObject *module = PyImport_ImportModule(library);
    PyObject *table = module ? PyObject_GetAttrString(module, "__pyx_capi__") : NULL;
    PyObject *capsule = table ? PyMapping_GetItemString(table, name) : NULL;
    const char *signature = capsule ? PyCapsule_GetName(capsule) : NULL;
    bool fits = signature && (strstr(signature, "(int *") || strstr(signature, ", int *"));
    void *routine = fits ? PyCapsule_GetPointer(capsule, signature) : NULL;
    Py_XDECREF(capsule);
    Py_XDECREF(table);
    Py_XDECREF(module);
    if (!routine) {
        PyErr_Clear();
        PyErr_Format(PyExc_ImportError, "%s has no %s for 32-bit integers", library, name);
    }
    return routine;
}

#define BLAS(name) (name = from_scipy("scipy.linalg.cython_blas", #name))
#define LAPACK(name) (name = from_scipy("scipy.linalg.cython_lapack", #name))

PyMODINIT_FUNC PyInit__compiled(void) {
    import_array();
    bool found = BLAS(ddot) && BLAS(dnrm2) && BLAS(dgemv) && BLAS(dgemm) && LAPACK(dpotrf) &&
                 LAPACK(dtrtri) && LAPACK(dgeev);
    return found ? PyModule_Create(&definition) : NULL;
}
