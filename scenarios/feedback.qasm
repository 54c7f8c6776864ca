// Teleportation as a dynamic circuit. The last gate undoes the preparation,
// so check[0] is always 0, while each bit of the Bell measurement is 1 half the time.
OPENQASM 3.0;
include "stdgates.inc";

qubit[3] q;
bit[2] bell;
bit[1] check;

ry(1.1) q[0];
h q[1];
cx q[1], q[2];

cx q[0], q[1];
h q[0];
bell = measure q[0:1];
if (bell[1]) x q[2];
if (bell[0]) z q[2];

ry(-1.1) q[2];
check[0] = measure q[2];
