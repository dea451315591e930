"""The strain energies of base materials, one in each file. To add one, write its file and list it here."""

from morphfe.fullorder.laws.energies import bertoldi, mooney_rivlin, neo_hookean, ogden, yeoh

FORMULAS = {
    "bertoldi": bertoldi.FORMULA,
    "neo-hookean": neo_hookean.FORMULA,
    "mooney-rivlin": mooney_rivlin.FORMULA,
    "yeoh": yeoh.FORMULA,
    "ogden": ogden.FORMULA,
}
