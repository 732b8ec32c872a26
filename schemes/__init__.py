"""The schemes of Lionnet, dos Reis and Szpruch, one family a file. They plug in as anyone else's do."""
