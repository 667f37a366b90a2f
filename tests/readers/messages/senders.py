"""HL7 messages and FHIR resources, written field by field. Every patient is made up."""

from datetime import datetime, timedelta

NOON = datetime(2026, 3, 3, 12, 0)


def at(hours=0.0, days=0):
    return NOON + timedelta(days, hours=hours)


def stamp(moment):
    return moment.strftime("%Y%m%d%H%M") if isinstance(moment, datetime) else moment or ""


def segment(name, fields):
    return "|".join([name, *(fields.get(i) or "" for i in range(1, max(fields) + 1))])


def adt(event="A04", sent=0.1, *more, **changes):
    """`sent` is hours after noon, or a time. `more` are whole segments."""
    said = {
        "time": NOON,
        "number": "N7",
        "account": "",
        "patient": "MR1",
        "facility": "east",
        "sender": "group",
        "address": "5 Birch Rd^^Town^MA^02130^USA^H",
        "kind": "E",
        "complaint": "",
        "mode": "P",
    } | changes
    sent = stamp(at(sent) if isinstance(sent, int | float) else sent)
    segments = [
        f"MSH|^~\\&|App|{said['sender']}|||{sent}||ADT^{event}|7|{said['mode']}|2.5.1",
        segment("EVN", {2: sent, 7: said["facility"] and f"A hospital^{said['facility']}^NPI"}),
        segment("PID", {3: said["patient"], 7: said.get("born"), 11: said["address"], 18: said["account"]}),
        segment("PV1", {2: said["kind"], 19: said["number"], 44: stamp(said["time"])}),
        *([obx("8661-1", said["complaint"])] if said["complaint"] else []),
        *more,
    ]
    return "\r".join(segments) + "\r"


def obx(code, value, kind="TX"):
    return f"OBX|1|{kind}|{code}^^LN||{value}||||||F"


def zip_code(code, kind="H"):
    return f"^^^^{code}^^{kind}"


def iso(moment):
    return f"{moment.isoformat()}-05:00"


def reference(text):
    return {"reference": text}


def encounter(id="enc", complaint="", start=NOON, **changes):
    resource = {
        "resourceType": "Encounter",
        "id": id,
        "status": "arrived",
        "class": {"code": "EMER"},
        "subject": reference("Patient/pat"),
        "serviceProvider": reference("Organization/east"),
        "period": start and {"start": iso(start)},
        "reasonCode": [{"text": complaint}] if complaint else None,
    }
    return {key: value for key, value in (resource | changes).items() if value}


def patient(id="pat", code="02130", **more):
    return {"resourceType": "Patient", "id": id, "address": [{"postalCode": code}]} | more


def concept(code, system="http://hl7.org/fhir/sid/icd-10-cm"):
    return {"coding": [{"system": system, "code": code}]}


def condition(code, id="con", of="Encounter/enc", status="confirmed", **more):
    verified = {"coding": [{"code": status}]}
    resource = {"resourceType": "Condition", "id": id, "code": concept(code), "verificationStatus": verified}
    return resource | ({"encounter": reference(of)} if of else {}) | more


def deletion(url):
    return {"request": {"method": "DELETE", "url": url}}


def bundle(*resources, sent=0.1, server=None):
    def entry(resource):
        if "request" in resource:
            return resource | ({"fullUrl": f"{server}/{resource['request']['url']}"} if server else {})
        url = {"fullUrl": f"{server}/{resource['resourceType']}/{resource['id']}"} if server else {}
        return url | {"resource": resource}

    when = {} if sent is None else {"timestamp": iso(at(sent) if isinstance(sent, int | float) else sent)}
    return {"resourceType": "Bundle", "type": "collection", "entry": list(map(entry, resources))} | when
