Prints its input backwards

>,[>,]   read every byte into a cell of its own
<[.<]    and write them on the way back
