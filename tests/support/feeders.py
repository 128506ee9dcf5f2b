"""Small OpenDSS feeders, with every kind of connection between them."""

FOUR_WIRE = """Clear
Set DefaultBaseFrequency=50
New Circuit.four basekv=11 pu=1.02 bus1=grid
New Transformer.main phases=3 buses=[grid lv.1.2.3.4] conns=[delta wye] kvs=[11 0.415] kvas=[100 100] xhl=4
New Reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=0.5 x=0
New Linecode.abc nphases=4 units=km cmatrix=[0|0 0|0 0 0|0 0 0 0]
~ rmatrix=[0.5|0.05 0.5|0.05 0.05 0.5|0.05 0.05 0.05 0.6]
~ xmatrix=[0.75|0.68 0.75|0.66 0.68 0.75|0.68 0.66 0.68 0.75]
New Line.first bus1=lv.1.2.3.4 bus2=a.1.2.3.4 linecode=abc length=0.15 units=km normamps=120
New Line.second bus1=a.1.2.3.4 bus2=b.1.2.3.4 linecode=abc length=0.2 units=km
New Reactor.stake phases=1 bus1=b.4 bus2=b.0 r=10 x=0
New Capacitor.bank bus1=a kv=0.415 kvar=5
New Load.one phases=1 bus1=a.1.4 kv=0.24 kw=3
New Load.neighbour phases=1 bus1=a.1.4 kv=0.24 kw=3 model=2
New Load.two phases=1 bus1=b.2.4 kv=0.24 kw=3
New Load.three phases=3 bus1=b.1.2.3.4 kv=0.415 kw=3
New Load.between phases=1 bus1=b.1.3 conn=delta kv=0.415 kw=3
New Load.delta phases=3 bus1=a conn=delta kv=0.415 kw=3
Set Voltagebases=[11 0.415]
Calcvoltagebases
Solve
"""

NO_TRANSFORMER = """Clear
New Circuit.plain basekv=0.4 bus1=pillar
New Line.east bus1=pillar bus2=e r1=0.4 x1=0.1 r0=1.2 x0=0.4 length=0.2 normamps=100
New Line.west bus1=w bus2=pillar r1=0.4 x1=0.1 r0=1.2 x0=0.4 length=0.1 normamps=50
New Load.a phases=1 bus1=e.1 kv=0.23 kw=1
New Load.b phases=1 bus1=e.2 kv=0.23 kw=1
New Load.c phases=3 bus1=w kv=0.4 kw=1
New Load.d phases=2 bus1=w.1.3 kv=0.4 kw=1
Set Voltagebases=[0.4]
Calcvoltagebases
"""

ONE_LINE = """Clear
New Circuit.single basekv=0.23 phases=1 bus1=s.1 r1=0.000001 x1=0 r0=0.000001 x0=0
New Line.only phases=1 bus1=s.1 bus2=h.1 rmatrix=[0.5] xmatrix=[0.000001] cmatrix=[0] length=1 normamps=40
New Load.home phases=1 bus1=h.1 kv=0.23 kw=1
Set Voltagebases=[0.398371686]
Calcvoltagebases
"""


def written(folder, script):
    master = folder / "Master.dss"
    master.write_text(script)
    return master
