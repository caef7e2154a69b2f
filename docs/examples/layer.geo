// The section of a pipe of diameter 125, with a layer of thickness 2 at its wall.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 62.5};
Disk(2) = {0, 0, 0, 60.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2};};
Physical Surface("concrete") = {2};
Physical Surface("layer") = {3};
Mesh.MeshSizeMax = 9;
Mesh.ElementOrder = 2;
