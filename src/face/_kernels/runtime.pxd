# A module that calls a FACE_CHOSEN loop must import this.
cdef bint avx2 "face_avx2"
