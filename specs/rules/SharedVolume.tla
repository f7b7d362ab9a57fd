---------------------------- MODULE SharedVolume ----------------------------
(*
order: 200
severity: high
enabled: required
complete: [PersistentVolume, PersistentVolumeClaim]
opens: A tenant's claim is bound to a `hostPath` volume, or to storage that another tenant's volume also names.
example: Two PersistentVolumes with one NFS path or one CSI handle.
advice: Give each tenant storage of its own.
message: "{object} of {owners} is bound to storage that a volume of {members} also names"
mend: give each tenant storage of its own
variants:
  hostPath:
    message: "{object} of {owners} is bound to a hostPath volume, which is a folder of the node"
    mend: use a volume of a storage class
*)
EXTENDS Findings, Kinds

VolumeSpec(row) == Field(row, "spec", <<>>)

\* The claims that a volume is reserved for, and the volumes that a claim names: one or none.
ReservedFor(row) ==
    LET claim == Field(VolumeSpec(row), "claimRef", <<>>)
    IN IF "name" \in DOMAIN claim THEN {[namespace |-> Field(claim, "namespace", ""), name |-> claim.name]} ELSE {}
VolumesNamed(row) == {Field(VolumeSpec(row), "volumeName", "")} \ {""}

\* A volume that is reserved for another claim cannot be had by naming it.
VolumesOfClaim(k) ==
    LET named == VolumesNamed(persistentVolumeClaims[k])
    IN IF named = {} THEN {v \in DOMAIN persistentVolumes : k \in ReservedFor(persistentVolumes[v])}
       ELSE UNION {{v \in DOMAIN persistentVolumes : v.name = name /\ ReservedFor(persistentVolumes[v]) \subseteq {k}} :
                   name \in named}

ClaimsOfVolume(v) ==
    IF ReservedFor(persistentVolumes[v]) # {} THEN ReservedFor(persistentVolumes[v])
    ELSE {k \in DOMAIN persistentVolumeClaims : v.name \in VolumesNamed(persistentVolumeClaims[k])}

\* Storage is <<kind of source, server, name>>. These are the fields that hold the last two.
StorageFields ==
    [awsElasticBlockStore |-> <<"", "volumeID">>, azureDisk |-> <<"", "diskURI">>, azureFile |-> <<"secretName", "shareName">>,
     csi |-> <<"driver", "volumeHandle">>, gcePersistentDisk |-> <<"", "pdName">>, hostPath |-> <<"", "path">>,
     rbd |-> <<"pool", "image">>]

\* A path without its last slash, so that the root is "".
Folder(path) == LET ends == {cut[1] : cut \in {cut \in Cuts(path, "/") : cut[2] = ""}}
                IN IF ends = {} THEN path ELSE CHOOSE folder \in ends : TRUE

StorageOf(row) ==
    LET spec == VolumeSpec(row)
        Part(source, field) == Field(spec[source], field, "")
        One(source) ==
            CASE source = "nfs"   -> <<source, Part(source, "server"), Folder(Part(source, "path"))>>
              [] source = "iscsi" -> <<source, Part(source, "iqn"), Field(spec.iscsi, "lun", 0)>>
              [] source = "local" -> <<source, Part(source, "path"), Field(spec, "nodeAffinity", <<>>)>>
              [] OTHER            -> <<source, Part(source, StorageFields[source][1]), Part(source, StorageFields[source][2])>>
    IN {One(source) : source \in (DOMAIN StorageFields \cup {"iscsi", "local", "nfs"}) \cap DOMAIN spec}

\* An NFS export holds the folders below it.
StorageAbove(row) ==
    UNION {{<<s[1], s[2], cut[1]>> : cut \in Cuts(s[3], "/")} : s \in {s \in StorageOf(row) : s[1] = "nfs"}}

UsersOfVolumes(volumes) == UNION {{Owners(k.namespace) : k \in ClaimsOfVolume(v)} : v \in volumes}

\* The sets of owners of the volumes that name this storage, and of those that name something inside it.
\* @cached
UsersOfStorage(storage) == UsersOfVolumes({v \in DOMAIN persistentVolumes : storage \in StorageOf(persistentVolumes[v])})

\* @cached
UsersBelow(storage) == UsersOfVolumes({v \in DOMAIN persistentVolumes : storage \in StorageAbove(persistentVolumes[v])})

Sharers(k) ==
    LET Users(row) == UNION {UsersOfStorage(s) : s \in StorageOf(row) \cup StorageAbove(row)}
                          \cup UNION {UsersBelow(s) : s \in StorageOf(row)}
        users == UNION {Users(persistentVolumes[v]) : v \in VolumesOfClaim(k)}
    IN UNION {owners \in users : owners \cap Owners(k.namespace) = {}}

IsOnHostPath(k) == \E v \in VolumesOfClaim(k) : "hostPath" \in DOMAIN VolumeSpec(persistentVolumes[v])

ClaimObject(k) == KeyObject("PersistentVolumeClaim", k)

SharedVolume ==
    {k \in DOMAIN persistentVolumeClaims :
        /\ Requires("SharedVolume", k.namespace)
        /\ persistentVolumeClaims[k].known
        /\ IsOnHostPath(k) \/ Sharers(k) # {}
        /\ ~Excepted("SharedVolume", ClaimObject(k), k.namespace, {})}
SharedVolumeUndecided ==
    {k \in DOMAIN persistentVolumeClaims : ~persistentVolumeClaims[k].known \/ OwnerUnknown(k.namespace)}
SharedVolumeDetail(k) ==
    [members |-> Sharers(k), wording |-> IF IsOnHostPath(k) THEN "hostPath" ELSE ""] @@ About(ClaimObject(k), k.namespace)
=============================================================================
