"""What each keyword means for the mesh. Keywords are written without blanks here, since Abaqus ignores these."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The keywords that are read, with the parameters that are understood or harmless.
PARAMETERS = {
    "include": _words("input"),
    "part": _words("name"),
    "endpart": _words(""),
    "assembly": _words("name"),
    "endassembly": _words(""),
    "instance": _words("name part"),
    "endinstance": _words(""),
    "system": _words(""),
    "node": _words("input nset system"),
    "element": _words("type elset input"),
    "nset": _words("nset elset generate instance internal unsorted"),
    "elset": _words("elset generate instance internal unsorted"),
    "surface": _words(
        "name type combine crop internal trim property filletradius maxratio nooffset nothick scalethick"
    ),
}
WITHOUT_DATA = _words("part endpart assembly endassembly endinstance")

# They give elements a stiffness. Of these cards only the set and the thickness matter.
SECTIONS = _words(
    "solidsection shellsection shellgeneralsection membranesection beamsection beamgeneralsection framesection"
)

# They make or move nodes and elements, so the mesh would be wrong without them.
REFUSED = _words(
    """ngen nfill ncopy nmap elgen elcopy imperfection import parametershapevariation symmetricmodelgeneration
    adjust matrixinput matrixassemble"""
)

# They join, stiffen or remove parts of the mesh. A user may want the bare mesh, so they give a warning.
CONSTRAINTS = _words(
    """equation tie mpc coupling kinematiccoupling distributingcoupling rigidbody embeddedelement contact contactpair
    fastener shelltosolidcoupling foundation rebar rebarlayer modelchange periodicmedia cyclicsymmetrymodel
    displaybody pre-tensionsection"""
)

# Each opens a block of properties or of history, in which any keyword that is not named above is harmless.
BLOCKS = _words("material step surfaceinteraction connectorbehavior gasketbehavior fluidbehavior")

# The case file gives materials, supports, loads and output, so those of the deck have no effect.
HARMLESS = _words(
    """heading preprint restart parameter parameterdependence physicalconstants unitsystem manifest end endstep
    boundary cload dload dsload amplitude initialconditions temperature field timepoints transform orientation normal
    distribution distributiontable sectioncontrols hourglassstiffness transverseshearstiffness constraintcontrols
    nodalthickness nonstructuralmass mass rotaryinertia spring dashpot connectorsection cohesivesection gasketsection
    surfacesection userelement uelproperty kinematic distributing filter monitor print output nodeoutput elementoutput
    nodeprint elprint nodefile elfile fileformat energyprint energyfile energyoutput contactoutput contactprint
    contactfile contactinclusions contactexclusions contactpropertyassignment contactformulation contactcontrols
    contactinitializationdata contactinitializationassignment surfacepropertyassignment surfacesmoothing clearance
    integratedoutputsection static dynamic frequency buckle controls elastic hyperelastic plastic density damping
    expansion viscoelastic depvar usermaterial friction surfacebehavior"""
)

KNOWN = PARAMETERS.keys() | SECTIONS | REFUSED | CONSTRAINTS | BLOCKS | HARMLESS
